"""What a campaign will cost, before anything moves."""

import math
from dataclasses import dataclass

from hil.campaign import Campaign
from hil.campaign.traits import traits_of
from hil.experiments.design import design
from hil.experiments.memory import memory_needed, size
from hil.problem.basis import Basis
from hil.problem.machine import available_memory
from hil.store.transitions import WALKED


@dataclass(frozen=True)
class Plan:
    """The cost of a campaign, as `hil.plan` returns it. `str` gives the printed table.

    Attributes:
        name: The campaign's name.
        method: Its `method.kind`.
        cells: The grid's cells along each state; 1 where the method will pick them.
        inputs: The number of input levels.
        samples: The number of starts for each input.
        experiments: The number of experiments in all, before any refinement.
        budget: The most experiments that refinement may bring it to, or None with no refinement.
        disk_bytes: The size of the stored samples, at the most experiments.
        rig_seconds: The time on a real rig, in seconds: `rig.period` for each experiment, and
            `rig.placement_time` for each reset to a chosen state.
        confidence: That which the claim will have, or None if it will have none.
        radius: With random starts, the distance from a start that they are likely to cover.
        paper_samples: With random starts, how many the paper's formula asks for that `radius`.
        memory_bytes: Roughly the memory at the peak of a run, on this machine's cores.
        closed_loop: How many of the experiments are steps under the new controller, which
            calibrate its band.
    """

    name: str
    method: str
    cells: list[int]
    inputs: int
    samples: int
    experiments: int
    budget: int | None
    disk_bytes: int
    rig_seconds: float
    confidence: float | None = None
    radius: float | None = None
    paper_samples: int | None = None
    memory_bytes: int = 0
    closed_loop: int = 0

    def __str__(self) -> str:
        paper = self.paper_samples
        beside = f" (the paper's formula: {paper:,})" if paper else ""
        more = f", then refinement up to {self.budget:,}" if self.budget else ""
        shape = " x ".join(map(str, self.cells))
        free = available_memory()
        short = f", but only {size(free)} is available" if self.memory_bytes > free else ""
        looped = ""
        if self.closed_loop == self.experiments > 0:
            looped = "all of them, at most, in about ten releases; the rig falls in the first few"
        elif self.closed_loop:
            looped = (
                f"the last {self.closed_loop:,}, at set-points across the range; then trials, "
                "which step between set-points"
            )
        rows = {
            "method": self.method
            + (f", confidence {self.confidence:g}" if self.confidence else ""),
            "grid": f"{shape} cells, {self.inputs:,} inputs",
            "samples": f"{self.samples:,} per input{beside}",
            "radius": f"{self.radius:.3g}" if self.radius else "",
            "experiments": f"{self.experiments:,}{more}",
            "closed loop": looped,
            "disk": f"about {max(self.disk_bytes / 1e6, 0.2):,.1f} MB",
            "memory": f"about {size(self.memory_bytes)}{short}" if self.memory_bytes else "",
            "rig time": f"{duration(self.rig_seconds)} on a real rig" if self.rig_seconds else "",
        }
        if self.samples == self.experiments and not paper:
            rows["samples"] = ""
        if not traits_of(self.method).needs_cells:  # Its grid depends on the data.
            rows["grid"] = ""
        lines = [f"  {label:<12} {text}" for label, text in rows.items() if text]
        return "\n".join([f"Plan for {self.name}", *lines])


def make_plan(campaign: Campaign, basis: Basis | None = None) -> Plan:
    problem, method = campaign.problem(), campaign.method
    wanted = design(campaign, problem, basis)
    samples, experiments, budget = wanted.samples, wanted.experiments, method.budget
    if campaign.from_log:
        from hil.experiments.recordings import read_recordings

        experiments, budget = len(read_recordings(campaign).start), None
        samples = math.ceil(experiments / wanted.inputs)
    closed_loop = 0 if campaign.from_log else wanted.closed_loop
    experiments += closed_loop
    walks = wanted.slices[0].series == WALKED or wanted.by_episodes
    if wanted.transitions or wanted.spread:
        budget = None
    if campaign.any_input:  # Each serves every input.
        samples = experiments
    most, row = budget or experiments, 8 * len(campaign.state)
    # A rig that does not reach its starts exactly has them stored beside the ends.
    exact = campaign.in_process and not problem.noise.any()
    return Plan(
        name=campaign.name,
        method=method.kind,
        cells=list(problem.grid.shape),
        inputs=wanted.inputs,
        samples=samples,
        experiments=experiments,
        budget=budget,
        disk_bytes=most * row * (1 if exact else 2) + (samples * row if wanted.sizing else 0),
        rig_seconds=0.0 if campaign.from_log else rig_time(campaign, most, walks=walks),
        confidence=wanted.confidence,
        radius=wanted.sizing.radius if wanted.sizing else None,
        paper_samples=wanted.sizing.paper_samples if wanted.sizing else None,
        memory_bytes=memory_needed(campaign, problem, wanted, most),
        closed_loop=closed_loop,
    )


def rig_time(campaign: Campaign, experiments: int, *, walks: bool) -> float:
    """Return the seconds that a real rig needs for these experiments."""
    resetting = 0.0 if walks else campaign.rig.placement_time
    return experiments * (campaign.rig.period + resetting)


def duration(seconds: float) -> str:
    """Return a time in the largest unit that it holds two of."""
    for unit, name in ((86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.1f} {name}"
    return f"{math.ceil(seconds)} s"
