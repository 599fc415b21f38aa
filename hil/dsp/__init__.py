"""Signal processing: from a burst's samples to a cube that a detector can test."""
