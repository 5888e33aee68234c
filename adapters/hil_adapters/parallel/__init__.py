"""Sampling a slow simulator in many processes, here or on a cluster."""
