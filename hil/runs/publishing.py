"""Takes a job's samples through its method, and publishes what comes of them."""

import hashlib
import math
from importlib.metadata import version
from typing import Any

import numpy as np

from hil.experiments.design import RANDOM
from hil.methods.interface import Bisimulation, Method, Unfit
from hil.methods.prior_check import PriorRefuted, Refutation
from hil.runs import wording
from hil.runs.evidence import objection_to
from hil.runs.job import Job
from hil.runs.result import Result


def publish_result(job: Job) -> Result:
    """Abstract, certify and synthesize, then write the result and any controller."""
    with job.timed("sample"):
        method = job.method()
    values = _blank(job, method)
    image = None
    try:
        with job.timed("certify"):
            job.check_prior(method)
        with job.timed("abstract"):
            method.abstract()
        with job.timed("certify"):
            values |= _precision(method.certify())
        with job.timed("synthesize"):
            strategy = method.synthesize()
            if (strategy.choice >= 0).any():
                image = method.image(job.store.fact("model"))
        if image is None:
            cause, reason = method.diagnose()
            values |= {"verdict": "no-controller", "cause": cause, "reason": reason}
    except PriorRefuted as refuted:
        values |= _refuted(job, refuted)
        job.remember(values["refutation"])
    except Unfit as unfit:
        values |= {"verdict": "not-certified", "cause": unfit.cause, "reason": str(unfit)}
    if image is not None and (objection := objection_to(job, method, image)):
        values, image = values | objection, None
    job.folder.withdraw()
    if image is not None:
        job.folder.save_controller(image, strategy, method.successor())
        values |= {
            "verdict": "certified",
            "guarantee": wording.guarantee(job.campaign, strategy.steps),
            "winning_cells": int(strategy.winning.sum()),
            "steps": strategy.steps,
            "image_bytes": len(image),
            "image_sha256": hashlib.sha256(image).hexdigest(),
        }
    job.folder.save_result(values | {"seconds": {k: round(s, 4) for k, s in job.seconds.items()}})
    return Result(job.folder.result() or {}, job.folder.path)


def _blank(job: Job, method: Method) -> dict[str, Any]:
    campaign, inputs = job.campaign, len(job.problem.inputs)
    scenario = campaign.method.kind == "scenario"
    drawn = [len(part.points) for part in method.parts if part.series.name == RANDOM]
    return {
        "hil": version("hil"),
        "name": campaign.name,
        "rig": job.store.fact("setup")["rig.url"],
        "verdict": None,
        "cause": None,
        "reason": None,
        "guarantee": None,
        "assumptions": wording.assumptions(campaign, own_basis=job.basis is not None),
        "method": campaign.method.kind,
        "confidence": campaign.method.confidence if scenario else 1.0,
        "samples": drawn[0] if scenario else math.ceil(job.stored() / inputs),
        "experiments": job.stored(),
        "unreached": sum(len(part.missed()) for part in method.parts),
        **_precision(None),
        "cells": list(job.problem.grid.shape),
        "winning_cells": 0,
        "steps": None,
        "image_bytes": None,
        "image_sha256": None,
        "refutation": None,
        "closed_loop": None,
        "notes": job.store.fact("notes") or [],
    }


def _precision(abf: Bisimulation | None) -> dict[str, Any]:
    if abf is None:
        return dict.fromkeys(("radius", "epsilon", "abf"))
    return {"radius": abf.radius, "epsilon": abf.epsilon, "abf": abf.as_result()}


def _refuted(job: Job, refuted: PriorRefuted) -> dict[str, Any]:
    pair = refuted.refutation
    cure = (
        "Loosen the prior, or raise `state.noise` if the sensor is to blame. `hil estimate` "
        "suggests values, and the samples are reused."
    )
    return {
        "verdict": "prior-refuted",
        "cause": "prior",
        "reason": f"{refuted} {cure}",
        "refutation": {
            "input": pair.input.tolist(),
            "starts": pair.starts.tolist(),
            "ends": pair.ends.tolist(),
            "origins": [_origin(job, pair, which) for which in (0, 1)],
        },
    }


def _origin(job: Job, pair: Refutation, which: int) -> str:
    """The file and line of an experiment that came from a log."""
    if (log := job.recordings) is None:
        return ""
    same = (log.start == pair.starts[which]) & (log.end == pair.ends[which])
    under = (job.problem.inputs[log.input_index] == pair.input).all(axis=1)
    return log.origin(int(np.argmax(same.all(axis=1) & under)))
