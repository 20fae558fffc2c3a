"""Solids, and the places of a mesh's edges: graded around them, moved, and refined."""
