"""Polynomial chaos: its terms, their fit, and its error."""
