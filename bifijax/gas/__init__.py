"""The physics: grids, moments, initial data, kernels, collisions and boundaries."""
