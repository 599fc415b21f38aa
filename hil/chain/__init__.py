"""The stages in order, and their results."""
