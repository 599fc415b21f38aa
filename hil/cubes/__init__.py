"""From bursts to (channel, pulse, range cell) cubes."""
