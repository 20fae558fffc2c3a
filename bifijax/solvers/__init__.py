"""The numerics: transport, the four solvers, `solve` and `Model`."""
