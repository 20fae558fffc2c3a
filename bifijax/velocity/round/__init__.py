"""Velocities about an axis of symmetry: one along it, and a speed and an angle across it."""
