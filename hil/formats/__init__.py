"""Readers of other people's files, for imports and for pulses alike. They know nothing of radar."""
