"""What `hil estimate` returns, and how it reads as TOML."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A prior that the data suggest. It is no bound. `str` gives it as TOML, ready to paste.

    prior:         the keys of a `[prior]` table: `lipschitz`, `jacobian_min` and `jacobian_max`
    noise:         per state, the noise bound that this goes with; above the campaign's where the
                   data scatter more than that allows
    largest_slope: the steepest slope seen, less the noise, so no true Lipschitz bound is lower
    wood_zhang:    the extreme-value estimate of the Lipschitz constant; None if slopes show no end
    """

    prior: dict[str, Any]
    noise: list[float]
    largest_slope: float
    wood_zhang: float | None
    experiments: int
    notes: list[str]

    def __str__(self) -> str:
        limit = "none, as the slopes show no end"
        if self.wood_zhang is not None:
            limit = f"{self.wood_zhang:.5g}"
        remarks = [
            f"ESTIMATES from {self.experiments:,} experiments, not bounds: the plant may be "
            "steeper between them. Whoever pastes these vouches for them, so check them against "
            "the physics.",
            f"Steepest slope seen, less the noise: {self.largest_slope:.5g}. "
            f"Wood and Zhang's estimate: {limit}.",
            *self.notes,
        ]
        lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(remark, 98)]
        lines.append("[prior]")
        for key, value in self.prior.items():
            text = json.dumps(value)
            if len(text) > 72:
                text = "[\n" + "".join(f"  {json.dumps(item)},\n" for item in value) + "]"
            lines.append(f"{key} = {text}  # estimate")
        return "\n".join(lines)
