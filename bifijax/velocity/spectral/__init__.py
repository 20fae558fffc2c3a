"""The parts of the fast spectral collision operator of Mouhot and Pareschi (2006)."""
