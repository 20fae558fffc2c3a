"""What a `RealGas` is made from: the named gases, handbook values, and the checks on both."""
