"""Each cause on a case built to have it, and the cure that is named really wins something."""

import pytest

from hil.methods.enclosure.diagnosis import diagnose
from hil.problem.samples import Samples
from tests.support.enclosure import example, solved

JET = "jet-engine", {"state.cells": 150, "method.samples": [15, 15]}
MOTOR = "bench-motor", {"method": {"kind": "enclosure"}, "prior": {"lipschitz": 1.0}}
LOOSE = {"jacobian_min": [[0.5, -0.5], [-0.5, 0.5]], "jacobian_max": [[1.5, 0.5], [0.5, 1.5]]}
HIGH = {"spec.reach": {"speed": [84.0, 89.0]}}
SLOW = {"rig.period": 1e-5, "prior": {"jacobian_min": [[0.9998]], "jacobian_max": [[1.0]]}}

CASES = [
    ("samples", "`method.samples`", JET, {"method.samples": [3, 3]}, {"method.samples": [12, 12]}),
    ("samples", "too few", JET, {"method.samples": [1, 1]}, {"method.samples": [12, 12]}),
    ("grid", "`state.cells` to", JET, {"state.cells": 12}, {"state.cells": 96}),
    (
        "grid",
        "No cell fits in `spec.reach`",
        MOTOR,
        {**HIGH, "state.cells": 5},
        {"state.cells": 40},
    ),
    ("prior", "`prior.jacobian_min`", JET, {"prior": LOOSE}, {"prior": None}),
    ("prior", "`prior.jacobian_min`", JET, {"prior": {"lipschitz": 1.02}}, {"prior": None}),
    ("noise", "`state.noise`", JET, {"state.noise": 0.003}, {"state.noise": 0.0}),
    ("noise", "room for the noise", MOTOR, {**HIGH, "state.noise": 3.0}, {"state.noise": 0.0}),
    (
        "inputs",
        "`input.values`",
        MOTOR,
        {"input.drive.values": [0, 1]},
        {"input.drive.values": [0, 6]},
    ),
    ("period", "too far", MOTOR, {"rig.period": 0.1}, {"rig.period": 0.05}),
    (
        "period",
        "too little",
        MOTOR,
        {**HIGH, **SLOW, "state.cells": 40},
        {"rig.period": 1e-2, "prior": {"lipschitz": 1.0}},
    ),
    ("spec", "leave no room", MOTOR, {"spec.avoid": [{"speed": [40, 95]}]}, {"spec.avoid": []}),
    ("spec", "clear of", MOTOR, {**HIGH, "spec.avoid": [{"speed": [83, 95]}]}, {"spec.avoid": []}),
    (
        "spec",
        "`spec.avoid`",
        MOTOR,
        {"input.drive.values": [2.9, 3], "spec.avoid": [{"speed": [60, 80]}]},
        {"spec.avoid": []},
    ),
    (
        "spec",
        "float32",
        MOTOR,
        {"state.cells": 20, "spec.reach": {"speed": [70, 74]}},
        {"spec.reach": {"speed": [69.9999, 74.0001]}},
    ),
]


def wins(strategy):
    return strategy.winning.sum() > (strategy.target_cells or 0)


@pytest.mark.parametrize(("cause", "words", "base", "fault", "cure"), CASES)
def test_the_cause_is_found_and_its_cure_works(cause, words, base, fault, cure):
    name, changes = base
    problem, _, samples = example(name, {**changes, **fault})
    enclosure, strategy = solved(problem, samples)
    assert not wins(strategy)
    found, advice = diagnose(problem, samples, enclosure, strategy)
    assert found == cause
    assert words in advice

    cured = {**changes, **fault, **cure}
    if cure == {"prior": None}:  # The example's own.
        del cured["prior"]
    problem, _, samples = example(name, cured)
    assert wins(solved(problem, samples)[1])


def test_an_untried_input_is_named():
    problem, _, samples = example(*MOTOR)
    starts, ends = ([parts[0], parts[1][:0]] for parts in (samples.starts, samples.ends))
    samples = Samples(starts, ends, samples.rounding)
    cause, advice = diagnose(problem, samples, *solved(problem, samples))
    assert cause == "samples"
    assert "[6.0]" in advice


def test_two_faults_at_once_are_both_named():
    problem, _, samples = example(JET[0], {**JET[1], "state.noise": 0.003, "prior": LOOSE})
    cause, advice = diagnose(problem, samples, *solved(problem, samples))
    assert cause == "prior"
    assert "`prior.jacobian_min`" in advice
    assert "`state.noise`" in advice


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        (MOTOR, {"spec.reach": {"speed": [40, 100]}}, "nothing to control"),
        (
            ("servo-position", {"state.angle.cells": 200, "state.speed.cells": 50}),
            {"spec.reach": {"angle": [0.494, 0.506]}},
            "Widen `spec.reach`",
        ),
    ],
)
def test_a_target_of_the_wrong_size_is_the_fault_of_the_spec(base, changes, words):
    problem, _, samples = example(base[0], {**base[1], **changes})
    cause, advice = diagnose(problem, samples, *solved(problem, samples))
    assert cause == "spec"
    assert words in advice
