"""The solvers, `solve`, `Model`, `Solution` and `Status`."""
