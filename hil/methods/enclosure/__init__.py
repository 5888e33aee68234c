"""The `enclosure` method: boxes of successors from experiments and bounds on the slopes of f."""
