"""The live view of a closed loop and its keys: a screen at a terminal, and lines elsewhere."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from rich.console import Console
from rich.live import Live

from hil.cli.keyboard import keyboard
from hil.cli.screen import LoopState, Screen
from hil.deployment.device_setup import Names
from hil_adapters.interface.trace import Trace
from hil_adapters.link.status import SetPoint

_REDRAW = 0.1  # seconds
_LOG_EVERY = 1.0


@dataclass
class Orders:
    """What the keys ask for. `set_points` holds new values by the name of their state."""

    quit: bool = False
    stop: bool = False
    set_points: dict[str, float] = field(default_factory=dict)


class LiveView:
    """Takes a loop's ticks and hands back the user's orders. `live_view` makes one and draws it."""

    def __init__(
        self, title: str, names: Names, pressed: Callable[[], str] | None, *, on_host: bool = False
    ) -> None:
        self._screen, self._names = Screen(title, names), names
        self._pressed, self._on_host = pressed, on_host
        self._loop: LoopState | None = None
        self._measured = [math.nan] * len(names.states)
        self._chosen = 0
        self._lock = threading.Lock()
        self._failure: OSError | None = None

    def show(self, trace: Trace, loop: LoopState) -> Orders:
        """Show the ticks since the last call, and return what the keys have asked for since.

        It never waits for the terminal, so a control loop may call it at every tick.
        """
        if self._failure is not None:
            raise self._failure
        with self._lock:
            self._screen.add(trace, loop)
            self._loop = loop
            if len(trace.ticks):
                self._measured = trace.states[-1].tolist()
            return self._orders("" if self._pressed is None else self._pressed().lower())

    def draw(self, live: Live | None) -> None:
        """Redraw `live`, or print a line if there is no terminal."""
        if self._loop is None:
            return
        # The lock is not held while writing, since a terminal or a pipe may block for any time.
        try:
            if live is None:
                with self._lock:
                    line = self._screen.line()
                print(line, flush=True)
            else:
                with self._lock:
                    view = self._screen.render(live.console, self._keyed_number(), self._keys())
                live.update(view, refresh=True)
        except OSError as error:
            self._failure = error

    def _keyed_number(self) -> int | None:
        """Return the number of the set-point that the keys move, or None if they move none."""
        movable = self._movable()
        return movable[self._chosen % len(movable)] if movable else None

    def _movable(self) -> list[int]:
        if self._pressed is None or self._loop is None or self._loop.idle is not None:
            return []
        return [k for k, each in enumerate(self._loop.set_points) if each.low < each.high]

    def _orders(self, keys: str) -> Orders:
        assert self._loop is not None
        orders = Orders(quit="q" in keys, stop="s" in keys)
        for key in keys:
            if key == "\t":
                self._chosen += 1
            elif key in "+=-" and (number := self._keyed_number()) is not None:
                self._move(self._loop.set_points[number], -1 if key == "-" else 1, orders)
        if self._on_host:  # Nothing can run on without this computer, so the two keys are one.
            orders.quit = orders.stop = orders.quit or orders.stop
        return orders

    def _move(self, set_point: SetPoint, steps: int, orders: Orders) -> None:
        """Order a move within the limits. A set-point that is not set starts from the state."""
        name, step = self._names.states[set_point.state], key_step(set_point)
        value = orders.set_points.get(name, set_point.value)
        if math.isnan(value):
            if not math.isfinite(measured := self._measured[set_point.state]):
                return
            value = round(measured / step) * step
        # Steps of 0.1 that add up to 0 must give 0, and not 3e-17.
        value = round(value / step + steps, 9) * step
        orders.set_points[name] = min(max(value, set_point.low), set_point.high)

    def _keys(self) -> list[str]:
        assert self._loop is not None
        if self._pressed is None:
            if self._on_host:
                return ["Ctrl-C stops the controller."]
            return ["Ctrl-C ends only the monitor.", "`hil stop` then stops the device."]
        keys = []
        if (number := self._keyed_number()) is not None:
            set_point = self._loop.set_points[number]
            name = self._names.states[set_point.state]
            keys.append(f"[+] [-] move {name} by {key_step(set_point):g}")
        if len(self._movable()) > 1:
            keys.append("[Tab] next set-point")
        if self._on_host:
            return [*keys, "[q] stop the controller and quit"]
        if self._loop.idle is not None:
            return [*keys, "[s] stop the device", "[q] quit"]
        return [*keys, "[s] stop the device", "[q] quit, and leave it running"]


def key_step(set_point: SetPoint) -> float:
    """Return how far a key moves a set-point: a round number near 1% of its limits."""
    span = set_point.high - set_point.low
    rough = span / 100 if 0 < span < math.inf else 1.0
    unit = 10.0 ** math.floor(math.log10(rough))
    return min((unit * k for k in (1, 2, 5, 10)), key=lambda step: abs(step - rough))


@contextmanager
def live_view(title: str, names: Names, *, on_host: bool = False) -> Iterator[LiveView]:
    """Yield a view that a thread of its own keeps drawn, so that no loop waits for the terminal.

    `on_host` says that this computer runs the loop, which therefore ends with the view.
    """
    console = Console()
    with ExitStack() as stack:
        live = Live(console=console, auto_refresh=False) if console.is_terminal else None
        if live is not None:
            # The usual handler prints a line, which would tear the live view.
            usual = signal.signal(signal.SIGINT, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGINT, usual)
            stack.enter_context(live)
        view = LiveView(title, names, stack.enter_context(keyboard()), on_host=on_host)
        ended = threading.Event()

        def keep_drawn() -> None:
            wait = _REDRAW
            while not ended.wait(wait):
                view.draw(live)
                wait = _LOG_EVERY if live is None else _REDRAW

        drawing = threading.Thread(target=keep_drawn, daemon=True)
        drawing.start()
        try:
            yield view
        finally:
            ended.set()
            drawing.join()
            view.draw(live)
