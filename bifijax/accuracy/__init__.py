"""Velocity grids chosen by tolerance."""
