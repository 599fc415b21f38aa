"""Scoring against truth, and the experiments built on it."""
