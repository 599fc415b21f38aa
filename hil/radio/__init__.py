"""Radios behind pyadi-iio: set-up, capture, range zero and transmit safety."""
