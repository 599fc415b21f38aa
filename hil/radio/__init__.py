"""Radios: the checks of their data that all share, and a driver for each family."""
