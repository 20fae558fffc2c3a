"""Statistics, sensitivity and calibration, for any model from z to a pytree."""
