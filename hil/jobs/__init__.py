"""What runs the chain for a purpose: a capture, a replay, a comparison, a report or a live page."""
