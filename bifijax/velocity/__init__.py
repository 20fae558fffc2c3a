"""Velocity space: grids, equilibria, transforms and the collision models."""
