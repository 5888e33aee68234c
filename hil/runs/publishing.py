"""Takes a job's samples through its method, and publishes what comes of them."""

import hashlib
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from hil.campaign import Campaign
from hil.experiments.exits import exit_warnings
from hil.experiments.timing import state_measured_period
from hil.methods import definition_of
from hil.methods.interface import Bisimulation, Method, Solution, Unfit
from hil.methods.saved import FIT
from hil.prior.check import PriorRefuted
from hil.runs import advice, withdrawals
from hil.runs.evidence import Evidence
from hil.runs.job import Job
from hil.runs.result import Result
from hil.runs.tried import by_closed_loops
from hil.runs.validity import bind
from hil.store.folder import IMAGE, STRATEGY
from hil_adapters.interface.errors import NoGuarantee
from hil_adapters.interface.text import printable


def publish_result(job: Job) -> Result:
    """Abstract, certify and synthesize, then write the result and any controller."""
    with job.timed("sample"):
        method = job.method()
    values, evidence = _blank(job, method), job.evidence(method)
    with job.timed("certify"):
        against = withdrawals.to_prior(evidence)
    solution = None if against else _solve(job, method, values)
    values["confidence"] = method.confidence()
    if job.walks and (transitions := method.parts[0].transitions) is not None:
        values["warnings"] += exit_warnings(job.campaign, transitions)
    state_measured_period(values, job.campaign, job.store, job.basis)
    if solution is not None:
        against = _to_certificate(job, method, evidence, solution)
    job.folder.remove()
    if (fit := method.fit()) is not None:
        job.store.note(**{FIT: fit})
    if against:
        values |= against
    elif solution is not None:
        _save_controller(job, method, solution, values)
        values |= by_closed_loops(evidence, job.campaign, values)
        if values["tried"] is False:
            job.folder.remove((IMAGE, STRATEGY))
        else:
            bind(job.folder, evidence, job.campaign, values)
    _name_lines(job, values["refutation"])
    job.folder.save_result(values | {"seconds": {k: round(s, 4) for k, s in job.seconds.items()}})
    return Result(job.folder.result() or {}, job.folder.path, job.campaign)


def unrefuted_abf(job: Job) -> Bisimulation | None:
    """Return the method's ABF, held to the evidence as a result would be. Nothing is written."""
    method = job.method()
    evidence = job.evidence(method)
    against = withdrawals.to_prior(evidence)
    if not against and evidence.rounds:
        method.certify()
        against = _to_certificate(job, method, evidence, method.solve(job.store.fact("model")))
    if against:
        raise NoGuarantee(against["reason"])
    return method.certify()


def _solve(job: Job, method: Method, values: dict[str, Any]) -> Solution | None:
    """Return the controller, if any. `values` gains the findings, and why there is none."""
    try:
        with job.timed("abstract"):
            method.prepare()
        with job.timed("certify"):
            values |= _precision(method.certify())
        with job.timed("synthesize"):
            solution = method.solve(job.store.fact("model"))
            values |= method.findings()
        if solution is None:
            values |= advice.for_no_controller(job, method, *method.explain())
        elif useless := method.objection_to(solution):
            values |= advice.for_useless_controller(job, method, useless)
        else:
            return solution
        values["verdict"] = "no-controller"
    except PriorRefuted as refuted:
        values |= withdrawals.refuted_by(refuted.refutation)
    except Unfit as unfit:
        values |= advice.for_no_controller(job, method, unfit.cause, str(unfit))
        values["verdict"] = "not-certified"
    return None


def _save_controller(job: Job, method: Method, solution: Solution, values: dict[str, Any]) -> None:
    """Write the controller into the folder, and what is claimed of it into `values`."""
    campaign, definition = job.campaign, definition_of(job.campaign.method.kind)
    if solution.strategy is not None:
        job.folder.save_strategy(solution.strategy, solution.successor)
        values["winning_cells"] = int(solution.strategy.winning.sum())
    job.folder.save_image(solution.image)
    claim = solution.guarantee or definition.claim(campaign, solution.steps, solution.band)
    values |= {
        "verdict": campaign.traits.verdict,
        "guarantee": printable(claim),
        "band": solution.band,
        "warnings": values["warnings"] + _too_large(job, solution),
        "steps": solution.steps,
        "image_bytes": len(solution.image),
        "image_sha256": hashlib.sha256(solution.image).hexdigest(),
    }
    advice.add_improvement(job, method, values)


def shrinks_to_fit(campaign: Campaign) -> bool:
    """Return whether the image is made smaller to fit a device, with a warning if that fails."""
    return not campaign.traits.needs_cells or campaign.spec.hold is not None


def _too_large(job: Job, solution: Solution) -> list[str]:
    room, size = job.rig().capacity, len(solution.image)
    if room is None or size <= room or not shrinks_to_fit(job.campaign):
        return []
    return [
        f"The smallest image found takes {size:,} bytes, and the device has room for {room:,}. "
        f"Compile it into flash (`hil export {job.folder.path} hil_table.h`), use a board with "
        "more storage, or use fewer cells and inputs."
    ]


def _to_certificate(
    job: Job, method: Method, evidence: Evidence, solution: Solution | None
) -> withdrawals.Withdrawal | None:
    sha256 = None if solution is None else hashlib.sha256(solution.image).hexdigest()
    return withdrawals.to_certificate(evidence, job.campaign, sha256, cache(method.certificate))


def _blank(job: Job, method: Method) -> dict[str, Any]:
    """Return every key of a result, with nothing claimed."""
    campaign = job.campaign
    return {
        "hil": version("hil"),
        "name": campaign.name,
        "rig": job.store.fact("setup")["rig.url"],
        "verdict": None,
        "cause": None,
        "reason": None,
        "advice": None,
        "guarantee": None,
        "assumptions": definition_of(campaign.method.kind).assumptions(campaign, job.basis),
        "method": campaign.method.kind,
        "confidence": None,
        "samples": method.starts_per_input(job.stored()),
        "experiments": job.stored(),
        "unreached": sum(len(part.missed()) for part in method.parts),
        **_precision(None),
        "cells": list(job.problem.grid.shape),
        "winning_cells": 0,
        "steps": None,
        "image_bytes": None,
        "image_sha256": None,
        "refutation": None,
        "band": None,
        "calibration": None,
        "set_points": None,
        "starts": None,
        "episodes": _episodes(job, method),
        "model": None,
        "pid": None,
        "trials": None,
        "tried": None,
        "warnings": [],
        "closed_loop": None,
        "response": None,
        "notes": job.store.fact("notes") or [],
    }


def _episodes(job: Job, method: Method) -> list[dict[str, Any]] | None:
    if not job.by_episodes:
        return None
    inside = job.problem.grid.contains
    return [
        {"phase": episode.phase, "steps": len(made), "fell": not inside(made.end[-1])}
        for episode, made in method.episodes
    ]


def _precision(abf: Bisimulation | None) -> dict[str, Any]:
    if abf is None:
        return dict.fromkeys(("radius", "epsilon", "abf"))
    return {"radius": abf.radius, "epsilon": abf.epsilon, "abf": abf.as_result()}


def _name_lines(job: Job, pair: dict[str, Any] | None) -> None:
    """Give the file and line of each experiment of a refuting pair that came from a log."""
    if pair is None or (log := job.recordings) is None:
        return
    under = log.any_input | (log.input == pair["input"]).all(axis=1)
    for which in (0, 1):
        same = (log.start == pair["starts"][which]) & (log.end == pair["ends"][which])
        for row in np.flatnonzero(same.all(axis=1) & under)[:1]:
            pair["origins"][which] = log.origin(int(row))
