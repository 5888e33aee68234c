"""The plants behind the folders here. Their code is their identity, so never edit it."""

import math


def step(x, u):
    return 0.5 * x + u


def pressure(x, u):
    return 0.9 * x + 100 * (u - 101325.1)


def bumpy(x, u):
    return 0.5 * x + 0.013 + 3 * math.sin(math.pi * (x[0] + 0.95) / 0.1) ** 2
