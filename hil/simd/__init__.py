"""Vector types for Numba, and small-matrix algebra on them. Nothing else touches its internals."""
