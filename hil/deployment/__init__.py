"""A controller on a rig: the closed loop, and validation."""
