"""How thresholds are estimated, and kept for a run."""
