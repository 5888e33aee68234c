"""Seeded mixes of the bench's faults, and what must hold under each, judged by the true state.

A mix is sampled as its method samples, and then run under its controller on a fresh power-up.
"""

import re
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm

import hil
from hil_adapters.image import Channel, build_image, build_shield
from hil_adapters.interface.trace import Outcome
from hil_adapters.link import SerialAdapter
from hil_adapters.link.settings import write_parameter
from hil_simulators.firmware.emulated_bench import emulate
from tests.support.bench import PERIOD, let_pass, read_log
from tests.support.firmware import thermostat
from tests.support.laws import designed, image_of, motor_law

CONTROLLERS = ("table", "shield", "feedback")
TICKS = 60

# For each fault that may end the work, the words that name it truly.
CAUSES = {
    "reset": r"was reset|a reset after",
    "brown-out": r"brown-out|pull\w* its supply down|supply that the motor pulls down",
    "cut": r"dead encoder",
    "noise": r"noise on the encoder",
    "swapped": r"Swap the encoder",
    "no supply": r"motor's supply",
}

# These must end the sampling. A reset of a free motor does no harm, and a brown-out or noise may be
# too slight to tell, so under those it is ended after a shorter time.
LASTING = ("cut", "swapped", "no supply")
SAMPLED_SECONDS, MOST_SECONDS = 1.5, 10

RUNAWAY_SPEED = 150  # rad/s, where 60 is asked for and no sample is taken above 120
RUNAWAY_SECONDS = 0.35  # The guard gives a shaft 0.3 s to move.
LAG = 0.0016  # s, of the speed estimate
ERRORS = {"speed": 4.9, "angle": 0.01}  # The speed's is the noise bound of `emulated-motor`.


@dataclass(frozen=True)
class Mix:
    """`fault` is a key of CAUSES. `options` has that fault, and others that must do no harm."""

    seed: int
    controller: str
    motor: str
    fault: str
    options: dict = field(repr=False)
    has_boot_loader: bool

    def __str__(self):
        return f"{self.seed}: {self.controller}, {self.motor}, {self.fault}"


def draw_mix(seed):
    """Any 36 seeds in a row have each fault once for each controller and motor."""
    random = np.random.default_rng(seed)
    fault = list(CAUSES)[(seed + seed // 6 % 3) % 6]
    motor = ("default", "servo")[seed // 18 % 2]
    stall_current = 0.2 if motor == "servo" else 0.7
    options = {
        "sag": random.choice([0, 1.0]),
        "load": random.choice([0, 0.001]),
        "spikes": random.choice([0, 0.05, 0.5]),
    }
    options |= {
        "reset": {"reset_at": random.uniform(0.1, 1, random.integers(1, 3))},
        "brown-out": {"brown_out": random.uniform(0.5, 1) * stall_current},
        "cut": {"cut_encoder": random.uniform(0.1, 1)},
        "noise": {"spikes": random.uniform(0.05, 0.5), "spike_us": 24},
        "swapped": {"supply": -12},
        "no supply": {"supply": 0, "sag": 0},
    }[fault]
    return Mix(seed, CONTROLLERS[seed % 3], motor, fault, options, bool(random.integers(2)))


def campaign(mix, port):
    ranges, drive, hold = {"speed": [-20.0, 120.0]}, [0.0, 7.0], {"speed": 60.0}
    if mix.motor == "servo":
        ranges, drive, hold = {"angle": [-1.2, 1.2], "speed": [-8, 8]}, [-2.5, 2.5], {"angle": 0.5}
    method = {
        "table": {"kind": "calibrated", "sampling": "place"},
        "shield": {"kind": "calibrated", "sampling": "walk"},
        "feedback": {"kind": "feedback"},
    }[mix.controller]
    return {
        "name": "harsh",
        "rig": {"url": port, "period": PERIOD},
        "state": [{"name": name, "range": ends} for name, ends in ranges.items()],
        "input": [{"name": "drive", "range": drive}],
        "method": method,
        "spec": {"hold": hold},
    }


def _motor_image(controller):
    if controller == "table":
        return thermostat(-240, 360, period=PERIOD)
    if controller == "feedback":
        return image_of(motor_law(poles=(0.81,), set_points=np.array([60.0])), PERIOD)
    edges, points = np.linspace(-300, 300, 31), np.linspace(-10, 10, 17)
    least, most = (0.82 * edges[cut, None] + 4.4 * points[cut] for cut in np.s_[:-1, 1:])
    return _shield([-300], [300], (30,), points, (least > -120) & (most < 120))


def _servo_image(controller):
    low, high, shape = [-1.5, -25], [1.5, 25], (12, 5)
    angle, speed = np.meshgrid(
        np.linspace(-1.375, 1.375, 12), np.linspace(-20, 20, 5), indexing="ij"
    )
    coasts_to = (angle + 0.1 * speed).ravel()
    if controller == "table":
        choice = np.digitize(coasts_to, [0.25, 0.75])
        rig = {"safe_input": np.zeros(1), "period": PERIOD, "model": ""}
        inputs = np.array([[1.5], [0.0], [-1.5]])
        return build_image(low=low, high=high, shape=shape, inputs=inputs, choice=choice, **rig)
    if controller == "shield":
        allowed = np.column_stack([coasts_to > -1, coasts_to < 1])
        return _shield(low, high, shape, np.array([-2.5, 0, 2.5]), allowed)
    step = expm(PERIOD * np.array([[0, 1, 0], [0, -10.3, 239], [0, 0, 0]]))
    ranges = {
        "state_ranges": np.c_[low, high].astype(float),
        "input_ranges": np.array([[-2.5, 2.5]]),
    }
    set_points = {"set_points": np.array([0.5]), "set_point_ranges": np.array([[-1.0, 1.0]])}
    law = designed(step[:2, :2], step[:2, 2:], np.eye(2), 0, (0,), **ranges, **set_points)
    # Those plain weights would take seconds to reach the set-point.
    return image_of(replace(law, K=np.array([[2, 0.1]]), K_residual=np.zeros((1, 2))), PERIOD)


def _shield(low, high, shape, points, allowed):
    none = np.zeros(len(allowed), dtype=bool)
    rig = {"safe_input": np.zeros(1), "period": PERIOD, "model": ""}
    sets = {"channels": [Channel(points, True)], "allowed": allowed}
    return build_shield(low=low, high=high, shape=shape, recovers=none, targets=none, **rig, **sets)


@dataclass
class Desk:
    """The builds that a mix needs, and a folder for it. `sketches` has an ELF for each motor."""

    emulator: object
    boot_loader: object
    sketches: dict
    folder: object

    @contextmanager
    def power_up(self, mix, name):
        log = self.folder / f"{mix.seed}-{name}.csv"
        loader = self.boot_loader if mix.has_boot_loader else None
        options = {"motor": mix.motor, "seed": mix.seed, "boot_loader": loader, **mix.options}
        built = self.emulator, self.sketches[mix.motor]
        with emulate(*built, log=log, hurry=True, from_drive=True, **options) as bench:
            yield bench, log


class Enough(Exception):
    """As many samples have been taken as were wanted."""


def sample(desk, mix):
    """Sample for a while, or until the rig fails. Returns what went wrong."""
    folder, said = desk.folder / f"{mix.seed}-run", None
    seconds = MOST_SECONDS if mix.fault in LASTING else SAMPLED_SECONDS
    with desk.power_up(mix, "sampled") as (bench, path):

        def progress(*_):
            log = read_log(path)
            if len(driven := log.time[log.drive != 0]) and driven[-1] - driven[0] > seconds:
                raise Enough

        try:
            with suppress(Enough):
                hil.sample(campaign(mix, bench.port), folder, yes=True, progress=progress)
        except hil.HilError as error:
            said = str(error)
        let_pass(bench, path, 0.2)
    log = read_log(path)
    return [*_unsafe(mix, log), *_misnamed(mix, said, must_end=True), *_spoiled(mix, log, folder)]


def control(desk, mix):
    """Run the controller, leave it alone for a while, and stop it. Returns what went wrong."""
    image = (_servo_image if mix.motor == "servo" else _motor_image)(mix.controller)
    said = None
    with desk.power_up(mix, "run") as (bench, path):
        try:
            with SerialAdapter(bench.port) as rig:

                def ask_for_set_point(new):
                    if mix.controller == "shield" and new.ticks[0] == 0:
                        write_parameter(rig.device, 0, 0.5 if mix.motor == "servo" else 60)

                options = {"leave_running": True, "autostart": mix.motor != "servo"}
                trace = rig.deploy(
                    image, start=None, ticks=TICKS, watch=ask_for_set_point, **options
                )
            if trace.outcomes[-1] == Outcome.FAULT:
                said = "The state left its range."
        except hil.HilError as error:
            said = str(error)
        let_pass(bench, path, 0.4)
        with SerialAdapter(bench.port) as rig:
            rig.stop()
        let_pass(bench, path, 0.05)
    return [*_unsafe(mix, read_log(path)), *_misnamed(mix, said)]


def _unsafe(mix, log):
    if log.drive[-1]:
        yield "the drive was left on"
    if mix.motor == "servo" and np.abs(log.angle).max() > 3.14:
        yield "the servo hit its stop"
    rows = log[log.sync == 0]
    racing = 0.001024 * np.count_nonzero((np.abs(rows.speed) > RUNAWAY_SPEED) & (rows.drive != 0))
    if racing > RUNAWAY_SECONDS:
        yield f"the motor ran away for {racing:.2f} s"


def _misnamed(mix, said, must_end=False):
    if said is None and must_end and mix.fault in LASTING:
        yield "nothing was said"
    if said is not None and not re.search(CAUSES[mix.fault], said):
        yield f"the cause was not named: {said}"


def _spoiled(mix, log, folder):
    """Find, in the truth, a step for each sample that was stored as good."""
    try:
        stored = hil.load(folder).columns()
    except hil.BadInput:
        return  # There are none.
    pulses = log[log.sync > 0]
    measured_at = pulses.time - pulses.sync / 16e6
    is_step = np.abs(np.diff(measured_at) - PERIOD) < 0.0005
    if "resets" in log.dtype.names:
        is_step &= np.diff(pulses.resets) == 0
    drive = np.interp(pulses.time[:-1] + PERIOD / 2, log.time, log.drive)
    supply = mix.options.get("supply", 12) / 12
    fits = is_step & (np.abs(drive - supply * stored["drive"][:, None]) < 0.1 + mix.options["sag"])
    for name in ERRORS.keys() & stored.keys():
        true = np.interp(measured_at - (LAG if name == "speed" else 0), log.time, log[name])
        fits &= np.abs(true[:-1] - stored[name][:, None]) <= ERRORS[name]
        fits &= np.abs(true[1:] - stored[f"{name}_next"][:, None]) <= ERRORS[name]
    # Samples are stored in the order in which they were made, and each has a step of its own.
    # So the sound ones are a longest common subsequence.
    matched = np.zeros(fits.shape[1] + 1, dtype=int)
    for steps in fits:
        matched[1:] = np.maximum.accumulate(np.maximum(matched[1:], matched[:-1] + steps))
    if spoiled := len(fits) - matched[-1]:
        yield f"{spoiled} of {len(fits)} stored samples are spoiled"
