"""Simulated plants as rigs: built-in equations, Python functions, python-control and FMUs."""
