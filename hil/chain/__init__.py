"""The detection chain: its stages in order, plot extraction, and results."""
