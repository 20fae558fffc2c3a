"""Users' tables of runs: reading them as people and programs save them, and writing them."""
