"""Validated settings: profiles, scenes, and how samples map to range and angle."""
