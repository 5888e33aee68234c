"""Alternating bisimulation functions (ABFs): the `scenario` and `covering` methods."""
