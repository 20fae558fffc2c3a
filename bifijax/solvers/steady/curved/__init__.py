"""Steady flow on curved elements: along a radius, about an axis, and on a warped mesh."""
