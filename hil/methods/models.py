"""A run's model of the plant: as matrices for other tools, and as a plant to simulate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hil.problem.markup import notebook_table, tag
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.user_code import import_extra

Simulation = Callable[[Floats], Floats]
"""Holds an input (p,) for one period, and returns the next measured state (n,).

That is not finite where the model predicts nothing.
"""


class InputCurves(NamedTuple):
    """For each of p inputs, the `effects` (p, knots) that it has at the `inputs` (p, knots)."""

    inputs: Floats
    effects: Floats


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The linear model that a run identified, as `Run.model` returns it.

    For n measured states y and p inputs u, in the campaign's units, it is

        z[k+1] = A z[k] + B (u[k] − input_origin)
        y[k]   = state_origin + C z[k] + D (u[k] − input_origin)

    Attributes:
        A: (m, m). The m entries of z are the model's own. They include the delay.
        B: (m, p).
        C: (n, m).
        D: (n, p), which is 0.
        dt: The period, in seconds.
        delay: How many whole periods an input waits before it acts. `A` and `B` hold this already.
        state_origin: (n,), the measured states at the operating point.
        input_origin: (p,), the inputs that keep the plant there.
        input_map: None, unless the plant has a dead band or a gain that changes with the input.
            `B` then holds only near `input_origin`. Further off, replace u − `input_origin` for
            input i by `numpy.interp(u, input_map.inputs[i], input_map.effects[i])`.
        state_names: The n names.
        input_names: The p names.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    dt: float
    delay: int
    state_origin: Floats
    input_origin: Floats
    input_map: InputCurves | None
    state_names: list[str]
    input_names: list[str]

    def to_control(self) -> Any:
        """Return it as a discrete-time `control.StateSpace`, in deviations from the origins.

        Raises:
            BadInput: If python-control is not installed.
        """
        control = import_extra("control", "control", "`to_control`")
        # python-control keeps the dot for the signals of a subsystem.
        inputs, outputs = (
            [name.replace(".", "_") for name in names]
            for names in (self.input_names, self.state_names)
        )
        return control.ss(self.A, self.B, self.C, self.D, self.dt, inputs=inputs, outputs=outputs)

    def _repr_html_(self) -> str:
        names, origins = (
            self.state_names + self.input_names,
            [*self.state_origin, *self.input_origin],
        )
        poles = sorted(np.linalg.eigvals(self.A), key=abs, reverse=True)
        rows = [
            ("Period", f"{self.dt:g} s"),
            ("Delay", f"{self.delay * self.dt:g} s, which A and B include"),
            ("Origin", ", ".join(f"{n} = {x:.5g}" for n, x in zip(names, origins, strict=True))),
            ("Poles", ", ".join(f"{pole if pole.imag else pole.real:.4g}" for pole in poles)),
        ]
        if self.input_map is not None:
            rows.append(("Input map", "B holds only near the origin. See `input_map`."))
        for name, matrix in zip("ABCD", (self.A, self.B, self.C, self.D), strict=True):
            text = np.array2string(matrix, max_line_width=200, precision=5)
            rows.append((name, tag("pre", text, style="margin: 0")))
        title = (
            f"A linear model from {', '.join(self.input_names)} to {', '.join(self.state_names)}"
        )
        return notebook_table(title, rows)
