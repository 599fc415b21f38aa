"""Joining detections from one CPI to the next into tracks."""
