"""Steady flow: the residual, its preconditioner, the iteration and its derivative. See `run.py`."""
