"""Results that are kept on disk between runs. Losing them costs only time."""
