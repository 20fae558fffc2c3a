"""Saved surrogates, and users' tables."""
