"""From a black-box rig to a certified controller running on the device."""
