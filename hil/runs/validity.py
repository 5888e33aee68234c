"""Whether a result is still valid. Every way to a controller asks `current_result`.

A result is bound to its campaign, its rig, the content of its samples, its image and its strategy,
and lists the evidence that it has been held to. While all of that is as it was, no sample is
read. Evidence that has come since is judged on the spot.
"""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from hil.campaign import Campaign
from hil.methods import definition_of
from hil.methods.saved import SavedRun
from hil.problem import Problem
from hil.runs import earlier_releases, withdrawals
from hil.runs.digests import lasting_tables
from hil.runs.evidence import Evidence, stored_campaign
from hil.runs.response import earlier_response, recorded_response
from hil.runs.result import WITH_CONTROLLER, Result
from hil.runs.tried import CAUSE, by_closed_loops
from hil.runs.withdrawals import Withdrawal, withdrawal
from hil.store import RunFolder, SampleStore, SeriesSlice
from hil.store.database import LenderAbsent
from hil.store.decimal_inputs import EFFECT, has_decimal_inputs, input_effect
from hil.store.digest import digest
from hil.store.folder import IMAGE, REPORT, RESULT, SAMPLES, STRATEGY
from hil.store.logged_inputs import effect_in, may_have_unrecorded_gaps
from hil.store.reading import read_series
from hil.store.versions import WITH_EPISODES, damaged
from hil_adapters.interface.errors import BadInput

BINDING = "binding"
STALE = "stale"  # The cause of a result that is not about what its folder now holds.
# An effect of decimal inputs under this share of a range is like a device's own rounding.
NEGLIGIBLE = 2.0**-16

# These keys of a result claim nothing, or are worked out afresh from the evidence.
_UNBOUND = {"format", "closed_loop", "response", "trials", "tried", "advice", "seconds"}

Values = dict[str, Any]


def current_result(
    folder: RunFolder,
    store: SampleStore,
    campaign: Campaign,
    known: dict[str, Withdrawal | None] | None = None,
) -> Values | None:
    """Return the folder's result in the light of all its evidence, or None if there is none.

    Nothing is written.

    campaign: the one that the caller takes the folder to hold
    known:    keeps what had to be worked out from samples, for the next call
    """
    return _judge(folder, store, campaign, {} if known is None else known)[0]


def settle(folder: RunFolder, store: SampleStore, **changes: object) -> Result:
    """Write the current result into a claimed folder, with `changes` to keys that claim nothing."""
    campaign = stored_campaign(store)
    values, evidence = _judge(folder, store, campaign, {})
    assert values is not None
    values |= changes
    if "closed_loop" in changes:
        values["response"] = recorded_response(folder, campaign, values)
    if values["verdict"] in WITH_CONTROLLER:
        assert evidence is not None
        with suppress(LenderAbsent):
            bind(folder, evidence, campaign, values)
        folder.save_result(_not_known_to_run(values))
    elif values["cause"] != STALE:
        try:
            folder.save_result(values)
        finally:
            folder.remove((IMAGE, STRATEGY, REPORT))
    return Result(values, folder.path, campaign)


def bind(folder: RunFolder, evidence: Evidence, campaign: Campaign, values: Values) -> None:
    """Record what a result with a controller rests on, and that it has passed `evidence`."""
    store = evidence.store
    binding = _ties(store, campaign, values) | {
        STRATEGY: folder.strategy_content(),
        "samples": _content(store),
        "passed": sorted(evidence.marks),
        "input effect": store.fact(EFFECT),
        "logged inputs": True,  # Earlier releases did not allow for their rounding to float32.
    }
    store.need_version(WITH_EPISODES)  # Earlier releases would take the digest over other keys.
    store.note(**{BINDING: binding})


def saved_run(
    folder: RunFolder, slices: Sequence[SeriesSlice], campaign: Campaign, values: Mapping[str, Any]
) -> SavedRun:
    """Return what a method needs to reopen the run whose result is `values`."""
    problem = definition_of(campaign.method.kind).solved_problem(campaign, values)
    return SavedRun(campaign, problem, values, folder, slices)


def _not_known_to_run(values: Values) -> Values:
    """The device may have been stopped or reset since, and nothing tells the folder."""
    loop = values["closed_loop"]
    if loop and loop["running"]:
        return values | {"closed_loop": loop | {"running": None}}
    return values


def _judge(
    folder: RunFolder, store: SampleStore, campaign: Campaign, known: dict[str, Withdrawal | None]
) -> tuple[Values | None, Evidence | None]:
    if (values := folder.result()) is None:
        return None, None
    rebuild = f"Rebuild it from the samples with `hil synthesize {folder.path}`."
    try:
        values = _not_known_to_run(earlier_releases.read_result(values, campaign))
    except (KeyError, TypeError) as error:
        raise damaged(folder.path / RESULT, repr(error), rebuild) from error
    if "response" not in values:  # Earlier releases kept only the trace.
        values["response"] = earlier_response(folder, stored_campaign(store), values)
    if lasting_tables(campaign) != lasting_tables(stored_campaign(store)):
        return _stale(values, "The folder has been run with another campaign: load it again."), None
    mismatch = "The result does not match the folder's {}. "
    binding, evidence = store.fact(BINDING), None
    try:
        if differs := _what_differs(store, campaign, values, binding):
            return _stale(values, mismatch.format(differs) + rebuild), None
        if values["verdict"] not in WITH_CONTROLLER:
            return values, None
        evidence = Evidence(store, campaign.problem(), store.slices())
        key = digest(values, binding, sorted(evidence.marks), store.fact(EFFECT))
        if key not in known:
            known[key] = _withdrawal(folder, evidence, campaign, values, binding)
        by_loops = by_closed_loops(evidence, campaign, values)
        if against := by_loops if by_loops["tried"] is False else known[key]:
            loop = values["closed_loop"] if against["cause"] == CAUSE else None
            return values | against | {"closed_loop": loop}, evidence
        # The files come last: if they went with a withdrawal, its reason is the one to give.
        if differs := _other_file(folder, campaign, values, binding):
            return _stale(values, mismatch.format(differs) + rebuild), None
    except BadInput as error:
        return _stale(values, str(error)), None
    return values | by_loops, evidence


def _withdrawal(
    folder: RunFolder, evidence: Evidence, campaign: Campaign, values: Values, binding: Any
) -> Withdrawal | None:
    store, problem = evidence.store, evidence.problem
    is_older = not binding or "logged inputs" not in binding
    if is_older and campaign.traits.worst_case and _feels_logged_inputs(store, problem):
        reason = (
            "Its log shows the input levels as written, and the plant may feel their rounding to "
            f"float32 on a device. Allow for that with `hil run {folder.path}`."
        )
        return withdrawal(STALE, reason)
    passed = set(binding["passed"] if binding else ())
    unpaid = not binding or binding["input effect"] != store.fact(EFFECT)
    if not unpaid and evidence.marks <= passed:
        return None
    saved = saved_run(folder, store.slices(), campaign, values)
    certificate = cache(lambda: definition_of(campaign.method.kind).certificate(saved))
    if unpaid and has_decimal_inputs(store):
        with suppress(LenderAbsent):
            effect = input_effect(store, read_series(store, store.slices()[0]).ends)
            if (effect > NEGLIGIBLE * problem.grid.box.sides).any():
                reason = (
                    "Its samples were taken at the input levels as written, and the plant may feel "
                    f"their rounding to float32. Allow for that with `hil run {folder.path}`."
                )
                return withdrawal(STALE, reason)
    try:
        if against := withdrawals.to_prior(evidence):
            return against
    except LenderAbsent:
        new = (each for each in evidence.rounds if each.mark not in passed)
        if binding and any(evidence.fresh(each.validation, each.path) for each in new):
            raise
    return withdrawals.to_certificate(
        evidence, campaign, values["image_sha256"], certificate, passed
    )


def _feels_logged_inputs(store: SampleStore, problem: Problem) -> bool:
    """Return whether an earlier release left out a gap in its log's inputs that may matter."""
    piece = store.slices()[0]
    if not may_have_unrecorded_gaps(store, piece.series):
        return False
    with suppress(LenderAbsent):
        effect = effect_in(store, piece.series, read_series(store, piece).ends[0])
        return bool(np.any(effect > problem.grid.widths / 100))
    return False


def _what_differs(store: SampleStore, campaign: Campaign, values: Values, binding: Any) -> str:
    if (values["name"], values["method"]) != (campaign.name, campaign.method.kind):
        return "campaign"
    if values["rig"] != store.fact("setup")["rig.url"]:
        return "rig"
    if values["verdict"] not in WITH_CONTROLLER:
        return ""
    content = None
    with suppress(LenderAbsent):  # A point of a sweep may be taken to the bench on its own.
        content = _content(store)
    if binding is None:  # The first release bound nothing.
        same_cells = values["cells"] == list(campaign.problem().grid.shape)
        if not (same_cells and earlier_releases.first_release_matches(values, campaign)):
            return "campaign"
        return "" if values["experiments"] == store.made(store.slices()) else "samples"
    if content not in (None, binding["samples"]):
        return "samples"
    ties = _ties(store, campaign, values)
    return next((name for name, tie in ties.items() if binding[name] != tie), "")


def _other_file(folder: RunFolder, campaign: Campaign, values: Values, binding: Any) -> str:
    if hashlib.sha256(folder.image()).hexdigest() != values["image_sha256"]:
        return IMAGE
    if binding is not None:
        return "" if folder.strategy_content() == binding[STRATEGY] else STRATEGY
    problem, winning = campaign.problem(), folder.strategy().winning
    if (len(winning), winning.sum()) != (problem.grid.size, values["winning_cells"]):
        return STRATEGY
    avoided = (box.contains(problem.grid.centres()[winning]).any() for box in problem.spec.avoid)
    return "campaign" if any(avoided) else ""


def _ties(store: SampleStore, campaign: Campaign, values: Values) -> dict[str, object]:
    absent = {key for key in earlier_releases.LATER_KEYS if values[key] is None}
    claims = {key: values[key] for key in values.keys() - _UNBOUND - absent}
    return {
        "campaign": digest(lasting_tables(campaign)),
        "rig": digest(store.plant()),
        SAMPLES: digest(claims),
    }


def _content(store: SampleStore) -> str:
    return digest([(piece, store.content(piece.series)) for piece in store.slices()])


def _stale(values: Values, reason: str) -> Values:
    return (
        values
        | withdrawal(STALE, reason)
        | dict.fromkeys(("abf", "calibration", "model", "pid", "radius", "closed_loop"))
    )
