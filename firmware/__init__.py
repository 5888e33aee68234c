"""The device side in C: one portable core, thin ports."""
