"""Controllers to export, sequences to try them on, and what `hil` itself decides on those."""

import functools
import shutil
import struct
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hil
from hil.exports.source.subject import Subject, subject_of
from hil_adapters.image import Image, cell_edges
from hil_adapters.interface.trace import Outcome
from tests.firmware import test_agreement as agreement
from tests.support.images import KEPT
from tests.support.laws import law_case, settling_case
from tests.support.released import RELEASED

REFUSED = 128  # added to the outcome, if the row's set-points were refused


class Case(NamedTuple):
    """Each row is a state, and then a shield's wanted input or a law's set-points."""

    name: str
    subject: Subject
    rows: np.ndarray
    expected: bytes


def decided(controller, rows):
    """For each row, the outcome's byte and the input's float32s. A fault is followed by a reset."""
    image, records = controller._executor.image, []
    held = [controller._names[state] for state in image.held]
    for x, rest in zip(*np.hsplit(rows.astype(float), [image.states]), strict=True):
        outcome, before = 0, controller.recoveries
        try:
            if held:
                controller.set(**dict(zip(held, rest, strict=True)))
        except hil.BadInput:
            outcome = REFUSED
        try:
            u = controller.filter(x, rest) if image.sets else controller.step(x)
            outcome += Outcome.REACHED if controller.reached else controller.recoveries - before
        except hil.OutsideDomain:
            u, outcome = image.safe_input, outcome + Outcome.FAULT
            controller.reset()
        records.append(struct.pack(f"<B{len(u)}f", outcome, *u))
    return b"".join(records)


def assert_decides_alike(made, cases):
    """Compare the joined records of `cases`, and name the first step that differs."""
    for case in cases:
        own, made = made[: len(case.expected)], made[len(case.expected) :]
        record = struct.Struct(f"<B{case.subject.image.channels}I")
        assert list(record.iter_unpack(own)) == list(record.iter_unpack(case.expected)), case.name
    assert not made


def shortened(case, steps):
    size = len(case.expected) // len(case.rows)
    return case._replace(rows=case.rows[:steps], expected=case.expected[: steps * size])


def awkward_rows(run, image, steps):
    """Closed loops on the run's model, with noise, cell edges, odd values and new set-points."""
    random, policy, box = np.random.default_rng(0), run._policy(), run.problem.grid.box
    loops = [run.simulate(policy.draw_start(random), 12).states for _ in range(3)]
    x = np.resize(np.vstack(loops), (steps, image.states))
    x += (
        box.sides
        * random.normal(size=x.shape)
        * np.repeat([0, 0.002, 0.02, 0.3], steps // 4)[:, None]
    )
    x = x.astype(np.float32)
    edges = np.column_stack([box.low, box.high])
    if image.law is None:
        edges = cell_edges(box.low, box.high, image.shape, **run.problem.grid.ends)
    for state, along in enumerate(edges):
        rows = random.integers(steps, size=steps // 10)
        on_edge = along[np.abs(along - x[rows, state, None]).argmin(axis=1)].astype(np.float32)
        x[rows, state] = np.nextafter(
            on_edge, on_edge + np.float32(random.integers(-1, 2, len(rows)))
        )
    for row in random.integers(steps, size=steps // 50):
        odd = random.choice([np.nan, np.inf, -np.inf, 3e38, 1e-42, -0.0])
        x[row : row + random.choice([1, 1, 7]), random.integers(image.states)] = odd
    if image.law is not None:
        low, high = box.low[list(image.held)], box.high[list(image.held)]
    elif image.sets is not None:
        low, high = image.extreme_inputs.min(axis=0), image.extreme_inputs.max(axis=0)
    else:
        return x
    rest = low + (high - low) * random.uniform(-0.1, 1.1, (steps, len(low)))
    rest[random.random(steps) < 0.05] = np.nan
    rest = np.repeat(rest, 20, axis=0)[:steps] if image.law else rest
    return np.hstack([x, rest.astype(np.float32)])


@functools.cache
def released_cases(steps=1000):
    """Each controller that a release made, and some of their shields."""
    cases = []
    with tempfile.TemporaryDirectory() as copies:
        for image in sorted(RELEASED.glob("*/*/controller.bin")):
            name = image.parent.relative_to(RELEASED).as_posix()
            run = hil.load(shutil.copytree(image.parent, Path(copies, name)))
            if not run.result.has_controller:
                continue
            for shield in (False, True) if name in ("1/enclosure", "3/task") else (False,):
                subject = subject_of(run, shield)
                controller = run.shield() if subject.is_shield else run.controller()
                rows = awkward_rows(run, subject.image, steps)
                cases.append(Case(name, subject, rows, decided(controller, rows)))
    return cases


@functools.cache
def _any_subject():
    with tempfile.TemporaryDirectory() as copy:
        return subject_of(
            hil.load(shutil.copytree(RELEASED / "1/enclosure", Path(copy, "a"))), False
        )


def case_of(name, blob, rows):
    """A case for a bare image, with a campaign that only names its signals."""
    image = Image.from_bytes(blob)
    campaign = {
        "rig": {"url": "own", "period": image.period},
        "state": [{"name": f"x{i + 1}", "range": [0.0, 1.0]} for i in range(image.states)],
        "input": [{"name": f"u{i + 1}", "range": [-1.0, 1.0]} for i in range(image.channels)],
        "method": {"kind": "calibrated"},
    }
    subject = replace(_any_subject(), image=image, campaign=hil.load_campaign(campaign))
    controller = hil.Shield(blob) if image.sets else hil.Controller(blob)
    rows = np.asarray(rows, np.float32)
    # Only `hil`'s own classes follow an angle past the turns that a device does.
    followed = [np.array_equal(image.unwound(row), row, equal_nan=True) for row in rows.tolist()]
    return Case(name, subject, rows[followed], decided(controller, rows[followed]))


@functools.cache
def random_cases(seeds=range(1), steps=600):
    """Every feature of an image, alone and together, with several states and inputs."""
    made = {"settling": settling_case(200), "seam": agreement.seam_case(-np.pi, np.pi, 201)}
    made |= {name: (bytes.fromhex(each["image"]), each["states"]) for name, each in KEPT.items()}
    for seed in seeds:
        for kind in agreement.KINDS:
            made[f"{kind} {seed}"] = agreement.case(seed, steps, states=2, most_cells=6, **kind)
        made[f"memory {seed}"] = agreement.memory_case(seed + 1, 2, 1)
        made[f"earlier inputs {seed}"] = agreement.memory_case(seed, 3, 0)
        made[f"shield {seed}"] = agreement.shield_case(seed, steps, channels=2)
        made[f"shield with memory {seed}"] = agreement.shield_case(seed + 1, steps, 2, 1)
        for number in range(4):
            made[f"task {number} {seed}"] = agreement.task_case(20 * seed + 4 + number, steps, 4)
            made[f"law {number} {seed}"] = law_case(4 * seed + number, steps)
    return [case_of(name, *each) for name, each in made.items()]


def every_case():
    return [*released_cases(), *random_cases()]


def one_of_each_kind(cases):
    """Of the cases whose images have the same features, and so the same code, the first."""
    kinds = {}
    for case in cases:
        image = case.subject.image
        parts = image.law, image.tracking, image.sets, image.memory, image.automaton, image.circles
        several = image.states > 1
        kinds.setdefault((*map(bool, parts), image.sticky, several and bool(image.law)), case)
    return list(kinds.values())
