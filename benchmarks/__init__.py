"""Measurements of speed, memory, sensitivity and soundness. `python -m benchmarks` lists them."""
