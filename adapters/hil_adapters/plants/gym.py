"""Gymnasium: an environment as a rig (`gym:ID`), and a shield around an agent's actions."""

import math
from typing import Any

import numpy as np

from hil_adapters.image import Shield
from hil_adapters.interface.adapter import Adapter, RigInfo
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.user_code import import_extra, running_user_code
from hil_adapters.plants.gym_spaces import action_of, limits_of, state_of

_PURPOSE = "A Gymnasium environment"


class GymAdapter(Adapter):
    """An environment, or its id, whose state is `env.unwrapped.state`, as in classic control.

    An action is repeated for as many of the environment's own steps as fill `period`.
    """

    def __init__(self, env: Any, *, period: float | None = None) -> None:
        gymnasium = import_extra("gymnasium", "gym", _PURPOSE)
        try:
            with running_user_code():
                self._env = (gymnasium.make(env) if isinstance(env, str) else env).unwrapped
                self._env.reset(seed=0)
        except (gymnasium.error.Error, ImportError, AttributeError) as error:
            raise BadInput(f"{env} is no environment that can be made: {error}") from None
        self._states, self._limits = len(state_of(self._env)), limits_of(self._env.action_space)
        own = getattr(self._env, "dt", None) or getattr(self._env, "tau", None)
        self._period, self._repeats = period or own, round(period / own) if period and own else 1
        if period and own and not math.isclose(self._repeats * own, period, rel_tol=1e-6):
            raise BadInput(
                f"rig.period: this environment steps by {own:g} s. Use a multiple of it."
            )

    def info(self) -> RigInfo:
        spec = self._env.spec
        name = f"{spec.id}{spec.kwargs or ''}" if spec else type(self._env).__qualname__
        return RigInfo(
            identity=f"gym:{name}",
            states=self._states,
            inputs=len(self._limits),
            period=self._period,
            input_limits=self._limits,
        )

    def step(self, x: Floats, u: Floats) -> Floats:
        env, end = self._env, np.empty_like(x)
        with running_user_code():
            for row, (start, applied) in enumerate(zip(x, u, strict=True)):
                env.state, action = start.copy(), action_of(env.action_space, applied)
                over = False
                for _ in range(self._repeats):
                    over = over or env.step(action)[2]
                end[row] = state_of(env)
                if over:
                    env.reset()
        return end


def shield_env(env: Any, shield: Shield) -> Any:
    """`env`, with each action put through `shield`. `info["shield"]` tells what became of it."""
    import_extra("gymnasium", "gym", _PURPOSE)
    from hil_adapters.plants.gym_wrapper import Shielded

    return Shielded(env, shield)
