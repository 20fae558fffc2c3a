"""Inputs, sweeps and the store of finished runs. Nothing here knows any physics."""
