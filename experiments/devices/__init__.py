"""Micro-devices on the meshes that `Rectangle.around` makes, and the errors of their loads."""
