"""What fresh experiments mean for a verdict: they never add to it, but they can take it away."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hil.campaign import Campaign
from hil.experiments.design import RANDOM
from hil.methods.prior_check import Refutation
from hil.problem import Problem
from hil.runs import checks
from hil.runs.rounds import Count, Validation, load_rounds, save_round, series_of
from hil.store import RunFolder, SampleStore, Use
from hil.store.reading import join, read_series
from hil_adapters.interface.arrays import Ints

if TYPE_CHECKING:
    from hil.methods.interface import Method
    from hil.runs.job import Job
    from hil.runs.run import Run
    from hil.synthesis.boxes import Enclosure

MOST_RANDOM = 4_000_000  # of the stored random experiments are read, to test the prior

# What a result no longer claims once the rig has contradicted it. `abf` stays, for the report.
_CLAIMS = ("guarantee", "epsilon", "steps", "image_bytes", "image_sha256")
WITHDRAWN: dict[str, Any] = dict.fromkeys(_CLAIMS) | {"winning_cells": 0}


class Certificate(NamedTuple):
    """An enclosure, or else a result's `abf` and `epsilon` with f̂."""

    enclosure: "Enclosure | None"
    abf: Mapping[str, Any] | None = None
    epsilon: float | None = None
    successor: Ints | None = None


def assumptions_of(campaign: Campaign) -> str:
    stated = campaign.prior.model_dump(), [(s.noise, s.scale) for s in campaign.state]
    return hashlib.sha256(json.dumps(stated).encode()).hexdigest()[:16]


def judge(
    store: SampleStore, problem: Problem, certificate: Certificate, validation: Validation
) -> tuple[Validation, Refutation | None]:
    """`validation` with its stored experiments counted, and a pair that refutes the prior."""
    name = series_of(validation)
    if not (made := store.counts().get(name)):
        return validation, None
    fresh = read_series(store, Use(name, made)).samples()
    # The store allows for the rounding of the rig that was sampled, and this may be another.
    size = np.abs(np.vstack([problem.grid.box.low, problem.grid.box.high, *fresh.ends])).max(axis=0)
    fresh = replace(fresh, rounding=fresh.rounding + validation.rounding * size)
    fresh = checks.judged(problem, fresh)
    uses = [
        Use(series, min(count, MOST_RANDOM) if series == RANDOM else count)
        for series, count in store.fact("uses")
    ]
    stored = join([read_series(store, use) for use in uses])
    prior, refutation = checks.count_prior(problem, fresh, stored)
    if fresh.count < made and not prior.note:
        note = f"Left out as not reached, or as too near the edge of X: {made - fresh.count:,}."
        prior = replace(prior, note=note)
    enclosure, abf, epsilon, successor = certificate
    if enclosure is not None:
        count = checks.count_enclosure(problem, fresh, enclosure)
    else:
        assert abf is not None and epsilon is not None and successor is not None
        if "coefficients" in abf:
            count = checks.count_precision(problem, fresh, epsilon, successor)
        else:
            count = checks.count_abf(problem, fresh, abf, successor)
    return replace(validation, experiments=made, prior=prior, certificate=count), refutation


def objection_to(job: "Job", method: "Method", image: bytes) -> dict[str, Any] | None:
    """The result's keys if an earlier validation contradicts this new controller, else None."""
    rounds = [each for each in load_rounds(job.store) if each.same_rig and not each.dismissed]
    if not rounds:
        return None
    if (abf := method.certify()) is None:
        from hil.synthesis.boxes import Enclosure

        enclosure = method.abstract()
        assert isinstance(enclosure, Enclosure)
        certificate = Certificate(enclosure)
    else:
        certificate = Certificate(None, abf.as_result(), abf.epsilon, method.successor())
    campaign = job.campaign
    for earlier in rounds:
        now, refutation = judge(job.store, job.problem, certificate, earlier)
        if now.prior.violations or now.certificate.violations:
            return withdrawal(replace(now, method=campaign.method.kind), refutation)
        same_image = earlier.image_sha256 == hashlib.sha256(image).hexdigest()
        same_assumptions = earlier.assumptions == assumptions_of(campaign)
        if (same_image and earlier.spec.violations) or (same_assumptions and _refutes(earlier)):
            return withdrawal(earlier, None)
    return None


def _refutes(validation: Validation) -> bool:
    """A `scenario` certificate can fail by chance. Any other failure refutes the assumptions."""
    by_chance = validation.method == "scenario" and not validation.prior.violations
    return validation.violations > 0 and not by_chance


def note_broken_loop(run: "Run", breach: str) -> None:
    """Keep a deployment's closed loop that broke the guarantee, as a round of its own."""
    with RunFolder(run.folder).read() as store:
        failed = Validation(
            name=run.campaign.name,
            method=run.result.method,
            number=len(load_rounds(store)) + 1,
            rig=run.result.rig,
            same_rig=True,
            rounding=0.0,
            image_sha256=run.result.image_sha256,
            assumptions=assumptions_of(run.campaign),
            loops=1,
            steps=run.campaign.deploy.steps,
            spec=Count.of(1, 1, breach),
            finished=True,
        )
        save_round(store, failed)


def withdrawal(validation: Validation, refutation: Refutation | None) -> dict[str, Any]:
    """The keys that change in a result that `validation` has shown false."""
    counts = validation.prior, validation.certificate, validation.spec
    found = next(count.note for count in counts if count.violations)
    chance = ""
    if not _refutes(validation):
        chance = ", or the random starts of `scenario` were unlucky"
    reason = (
        f"A test on the rig failed (validation {validation.number}). {found} So an assumption is "
        f"false{chance}. If the prior or the noise bound was too tight, loosen it and run again; "
        "the samples are reused. If the rig has changed, sample it into a new folder. If it had a "
        "fault that is now mended, use `hil validate DIR --dismiss`."
    )
    pair = refutation and {
        "input": refutation.input.tolist(),
        "starts": refutation.starts.tolist(),
        "ends": refutation.ends.tolist(),
        "origins": ["", f"in validation {validation.number}"],
    }
    return WITHDRAWN | {
        "closed_loop": None,
        "verdict": "prior-refuted" if pair else "not-certified",
        "cause": "validation",
        "reason": reason,
        "refutation": pair,
    }
