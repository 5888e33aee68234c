"""The parts of the report that are words: the verdict, validations, and the campaign."""

import json
from collections.abc import Iterator
from typing import Any

from hil.campaign.loading import tables_of
from hil.campaign.toml_text import toml_value
from hil.campaign.traits import Feature
from hil.methods import definition_of
from hil.methods.sentences import under
from hil.problem.markup import Html, paragraph, tag
from hil.reporting.charts import number
from hil.reporting.model import model_facts
from hil.reporting.page import facts, figures, section
from hil.reporting.scene import label
from hil.runs import rounds, wording
from hil.runs.run import Run
from hil.runs.summary import summary
from hil.store import RunFolder

_TONES = {"certified": "good", "calibrated": "likely"}
KINDS_OF_CLAIM = {
    "certified": "This is a worst-case guarantee. It holds if your assumed bounds are true.",
    "calibrated": "This claim is statistical, and is no worst-case guarantee.",
}
_ADVICE = "This is the first suggestion above. Make all of these changes to the campaign together."
_MOST_ROUNDS = 10
_LONGEST_VALUE = 2000
_CONSTANTS = {"sigma": "σ", "gamma_tilde": "γ̃", "rho_tilde": "ρ̃", "gamma": "γ", "rho": "ρ"}


def opening(run: Run, failure: str | None) -> Html:
    """Return the verdict: what the controller does, or why there is none and what to change."""
    stopped = [] if failure is None else [paragraph(f"Stopped: {failure}", class_="bad")]
    if not run.finished:
        title, rows = unfinished(run)
        return tag("header", tag("h1", title, class_="open"), *stopped, facts(rows))
    result = run.result
    parts = [tag("h1", wording.headline(result), class_=_TONES.get(result.verdict, "bad"))]
    if result.has_controller:
        parts.append(tag("p", summary(run.campaign, result), class_="answer"))
        parts.append(paragraph(KINDS_OF_CLAIM[result.verdict]))
    else:
        parts += [tag("h2", "Why there is no controller"), paragraph(result["reason"])]
        if result.advice:
            parts += [tag("h2", "What to change"), paragraph(_ADVICE), _changes(result.advice)]
    warnings = (paragraph(f"Warning: {text}", class_="open") for text in result["warnings"])
    return tag("header", *parts, *stopped, *warnings)


def unfinished(run: Run) -> tuple[str, list[tuple[str, str]]]:
    """Return the headline and the rows of a run that has no result yet."""
    rows = [
        ("Guarantee", "None yet."),
        ("Experiments", f"{run.stored:,} of {run.planned:,} are stored, and are kept."),
        ("Next", f"`hil run {run.folder}` goes on from here."),
    ]
    return f"UNFINISHED: {run.campaign.name}, by the {run.campaign.method.kind} method", rows


def claim_section(run: Run) -> Html:
    """Return the rest of the verdict, as the command line prints it, and its details."""
    if not run.finished:
        return Html()
    result = run.result
    rows = wording.rows(result) + definition_of(result.method).detail_rows(result)
    said = {result["reason"], *result["warnings"], *(text for _, text in model_facts(run))}
    rows = [(label, text) for label, text in rows if text not in said]
    if result.has_controller:
        return section("What is claimed", facts(rows))
    return section("What was found", facts(rows + under("Assumed", result["assumptions"])))


def _changes(advice: dict[str, Any]) -> Html:
    lines = (
        f"# remove {key}" if value is None else f"{key} = {toml_value(value)}"
        for key, value in advice.items()
    )
    return tag("pre", "\n".join(lines))


def validation_section(run: Run) -> Html:
    with RunFolder(run.folder).read() as store:
        stored = rounds.load_rounds(store)
    if not stored:
        return Html()
    image = run.result["image_sha256"] if run.finished else None
    parts = []
    for each in stored[::-1][:_MOST_ROUNDS]:
        rows, current = rounds.rows(each), image in (None, each.image_sha256)
        if not current:
            rows = [row for row in rows if row[0] != "Verdict"]
            rows.append(("Controller", "This round tested an earlier one."))
        tone = "open"
        if current and not each.dismissed and (each.passed or each.broken):
            tone = "good" if each.passed else "bad"
        parts += [tag("p", rounds.headline(each), class_=tone), facts(rows)]
    if len(stored) > _MOST_ROUNDS:
        parts.append(paragraph(f"These are the last {_MOST_ROUNDS} of {len(stored)} rounds."))
    return section("Validation", *parts)


def campaign_section(run: Run) -> Html:
    states, shape = run.campaign.state, run.problem.grid.shape
    columns = {
        "State": [label(state) for state in states],
        "Range": [" to ".join(map(number, state.range)) for state in states],
    }
    if Feature.SET_POINTS not in run.campaign.traits.supports:  # A linear law has no grid.
        columns["Cells"] = [
            f"{cells:,}" if state.cells or run.finished else "to be picked"
            for state, cells in zip(states, shape, strict=True)
        ]
    for key, default in (("noise", 0), ("disturbance", 0), ("scale", 1)):
        values = [getattr(state, key) for state in states]
        if any(value != default for value in values):
            columns[key.capitalize()] = list(map(number, values))
    parts = [figures(zip(*columns.values(), strict=True), columns)]
    if run.finished:
        parts.append(facts(_figures(run)))
    keys = facts(_keys("", tables_of(run.campaign)))
    return section("Campaign", *parts, tag("details", tag("summary", "Every key"), keys))


def _figures(run: Run) -> Iterator[tuple[str, str]]:
    result = run.result
    if result.abf:
        constants = (f"{sign} = {number(result.abf[key])}" for key, sign in _CONSTANTS.items())
        yield "ABF", ", ".join(constants)
    yield "Seconds", ", ".join(f"{stage} {time:.2f}" for stage, time in result.seconds.items())
    if result["image_sha256"]:
        yield "Image SHA-256", result["image_sha256"]
    yield "Made by", f"hil {result['hil']}"


def _keys(prefix: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(f"{prefix}.{key}" if prefix else key, item)
    elif prefix in ("state", "input"):
        for item in value:
            rest = {key: each for key, each in item.items() if key != "name"}
            yield from _keys(f"{prefix}.{item['name']}", rest)
    else:
        text = json.dumps(value, ensure_ascii=False)
        yield prefix, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
