"""Molecules with internal energy: where it is held, its moments, and how collisions share it."""
