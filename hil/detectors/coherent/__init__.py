"""Coherent integration along a path that may cross many cells and accelerate."""
