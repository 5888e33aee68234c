"""A rig that can't be placed: it can only be measured, and driven from wherever it is."""

from abc import abstractmethod

from numpy.typing import ArrayLike

from hil_adapters.interface.adapter import Adapter, RigInfo
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput


class StreamAdapter(Adapter):
    """Subclass it, write `measure` and `hold`, and pass it to `hil.run(rig=...)`.

    Set `moves_hardware = True` for a real rig. Whenever `hil` has done driving it, for whatever
    reason, it holds the campaign's safe input.
    """

    @abstractmethod
    def measure(self) -> ArrayLike:
        """The state now, (n,)."""

    @abstractmethod
    def hold(self, u: Floats) -> None:
        """Apply `u` (p,), and return one period later. The input stays until the next call."""

    def rest(self, safe: Floats) -> None:
        """Apply the safe input. Override it if that need not take a period."""
        self.hold(safe)

    def info(self) -> RigInfo:
        return RigInfo(identity=type(self).__qualname__, can_place=False)

    def step(self, x: Floats, u: Floats) -> Floats:
        raise BadInput(
            f"{type(self).__name__} can't be placed at a chosen state. Use method.kind = "
            '"calibrated", which walks it.'
        )
