"""The simulated board: scene physics, an AD9361 model, and two ways in."""
