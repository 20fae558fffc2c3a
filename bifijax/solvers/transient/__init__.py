"""Transient flow: reconstruction, transport and stepping."""
