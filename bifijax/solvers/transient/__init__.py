"""Marching in time: reconstruction, transport and stepping."""
