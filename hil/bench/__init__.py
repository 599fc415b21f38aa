"""Jobs at the bench: checking a radio, calibrating it, and holding it to a test plan."""
