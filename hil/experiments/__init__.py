"""Which experiments a campaign needs, what they cost, and getting them from a rig or a log."""
