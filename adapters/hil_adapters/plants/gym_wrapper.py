"""The wrapper behind `hil.shield_env`. Importing it imports Gymnasium."""

from typing import Any

import gymnasium
import numpy as np

from hil_adapters.image import Shield
from hil_adapters.interface.errors import OutsideDomain
from hil_adapters.plants.gym_spaces import action_of, limits_of, state_of


class Shielded(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """`info["shield"]` is "passed", "changed", or "outside" where nothing is guaranteed. There the
    safe input applies, and the shield takes over again as soon as it can."""

    def __init__(self, env: gymnasium.Env[Any, Any], shield: Shield) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, shield=shield)
        gymnasium.Wrapper.__init__(self, env)
        limits_of(env.action_space)
        self.shield = shield

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self.shield.reset()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        before = self.shield.interventions
        try:
            applied = self.shield.filter(state_of(self.env), np.ravel(action))
            word = "passed" if self.shield.interventions == before else "changed"
        except OutsideDomain:
            self.shield.reset()
            applied, word = self.shield.safe_input, "outside"
        action = action_of(self.action_space, applied)
        *outcome, info = self.env.step(action)
        return *outcome, {**info, "shield": word, "applied": action}
