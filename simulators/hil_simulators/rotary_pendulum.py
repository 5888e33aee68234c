"""A rotary (Furuta) pendulum with the dimensions of a QUBE-Servo 2. Only its angles are read."""

import math
from dataclasses import dataclass

from hil_simulators.lab_rig import COUNT, GRAVITY, LabRig, in_steps, past_dead_band

LONGEST_STEP = 0.002  # s, of the integration


@dataclass(kw_only=True)
class RotaryPendulum(LabRig):
    """Its state is the arm's angle, the pendulum's angle from upright, and their speeds.

    The dead band, the friction, the delay and the releases are assumptions, and no data sheet's.
    """

    name = "rotary-pendulum"
    signals = (("arm", "rad"), ("pendulum", "rad"), ("drive", "V"))
    state_ranges = ((-1.57, 1.57), (-0.35, 0.35))
    input_limits = ((-10.0, 10.0),)

    period: float = 0.01
    delay: int = 1
    resistance: float = 8.4  # Ω
    motor_constant: float = 0.042  # N·m/A and V·s/rad
    arm_mass: float = 0.095  # kg
    arm_length: float = 0.085  # m
    arm_damping: float = 0.0015  # N·m·s/rad
    pendulum_mass: float = 0.024  # kg
    pendulum_length: float = 0.129  # m
    pendulum_damping: float = 0.0005  # N·m·s/rad
    dead_band: float = 0.15  # V
    friction: float = 0.0005  # N·m, dry, on the arm
    count: float = COUNT  # rad
    upright_error: float = 0.0  # rad: what the pendulum's encoder reads when it is upright
    releases: tuple[float, ...] = (0.2, 0.06, 0.3, 0.3)  # how far each state may be from zero

    def first_state(self) -> list[float]:
        return [self.random.uniform(-most, most) for most in self.releases]

    def restart(self) -> None:
        self.put(self.first_state())

    def measure(self) -> list[float]:
        arm, pendulum = self.state[:2]
        return [in_steps(arm, self.count), in_steps(pendulum + self.upright_error, self.count)]

    def advance(self, u: list[float]) -> None:
        """Take midpoint steps. Friction is an impulse in each, so that the arm can stick."""
        volts, steps = past_dead_band(u[0], self.dead_band), math.ceil(self.period / LONGEST_STEP)
        h = self.period / steps
        arm, angle, arm_speed, speed = self.state
        for _ in range(steps):
            first = self._accelerations(angle, arm_speed, speed, volts, h)
            halfway = angle + h / 2 * speed, arm_speed + h / 2 * first[0], speed + h / 2 * first[1]
            arm_gain, gain = self._accelerations(*halfway, volts, h / 2)
            arm += h * (arm_speed + h / 2 * arm_gain)
            angle += h * (speed + h / 2 * gain)
            arm_speed, speed = arm_speed + h * arm_gain, speed + h * gain
        self.state = [arm, angle, arm_speed, speed]

    def _accelerations(
        self, angle: float, arm_speed: float, speed: float, volts: float, seconds: float
    ) -> tuple[float, float]:
        """Return those of the arm and the pendulum. Friction at most stops the arm in `seconds`."""
        mass, half, radius = self.pendulum_mass, self.pendulum_length / 2, self.arm_length
        sin, cos = math.sin(angle), math.cos(angle)
        arm_inertia = (self.arm_mass / 12 + mass) * radius**2 + mass * (half * sin) ** 2
        inertia, coupling = 4 / 3 * mass * half**2, mass * half * radius * cos
        motor = self.motor_constant * (volts - self.motor_constant * arm_speed) / self.resistance
        on_arm = motor - self.arm_damping * arm_speed
        on_arm -= mass * half * sin * speed * (2 * half * cos * arm_speed + radius * speed)
        on_pendulum = mass * half * sin * (half * cos * arm_speed**2 + GRAVITY)
        on_pendulum -= self.pendulum_damping * speed
        felt_inertia = arm_inertia - coupling**2 / inertia
        torque = on_arm + coupling * on_pendulum / inertia
        to_stop = torque + felt_inertia * arm_speed / seconds
        arm_gain = (torque - min(max(to_stop, -self.friction), self.friction)) / felt_inertia
        return arm_gain, (on_pendulum + coupling * arm_gain) / inertia
