"""Steady flow in a rectangle with blocks."""
