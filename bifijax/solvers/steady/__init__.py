"""Steady flow: elements, sweeps, the coarse correction, the iteration and its derivative."""
