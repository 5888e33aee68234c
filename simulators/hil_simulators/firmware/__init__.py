"""Writes out the firmware's C sources, builds them, and runs them on an emulated bench."""
