"""Steady flow between two plates."""
