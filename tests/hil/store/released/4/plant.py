"""The plant that the folders beside this file were sampled from."""

import numpy as np

import hil


class Motor(hil.StreamAdapter):
    """A motor with a noisy sensor, whose drive acts one period late."""

    moves_hardware = False

    def __init__(self, gain=2.5):
        self.speed, self.drive, self.gain = 0.0, 0.0, gain
        self.random = np.random.default_rng(0)

    def measure(self):
        return [self.speed + self.random.normal(0, 0.2)]

    def hold(self, u):
        self.speed = 0.875 * self.speed + self.gain * self.drive
        self.drive = u[0]
