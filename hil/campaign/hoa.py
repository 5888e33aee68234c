"""Reads a deterministic Büchi automaton in the Hanoi Omega-Automata format, version 1."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.campaign import limits
from hil.problem.automaton import DEAD, Automaton
from hil_adapters.interface.arrays import Flags, Ints

_TOKEN = re.compile(
    r'\s+|/\*|\*/|"(?:\\.|[^\\"])*"|--[A-Z]+--|[A-Za-z_][\w-]*:?|@[\w-]+|[0-9]{1,9}|.', re.DOTALL
)
_IN_COMMENT = re.compile(r"/\*|\*/|.", re.DOTALL)
_NUMBER = re.compile("[0-9]+")
_AGAIN = "Write it again as a deterministic Büchi automaton, such as with `ltl2tgba -B -D`."
_MOST_STATES = 1000


class Hoa(NamedTuple):
    """`regions` names the bits of the automaton's letters."""

    name: str
    regions: tuple[str, ...]
    automaton: Automaton


class Unsuited(ValueError):
    """It is an automaton, but no deterministic Büchi one."""


@lru_cache(maxsize=4)
def read_hoa(text: str) -> Hoa:
    """Raises `ValueError` with the cause and the cure."""
    try:
        return _Reader(text).read()
    except RecursionError:
        raise ValueError(f"its brackets are nested too deeply. {_AGAIN}") from None


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens: list[tuple[str, int]] = []
        depth, line, at = 0, 1, 0
        while found := (_IN_COMMENT if depth else _TOKEN).match(text, at):
            token, at = found[0], found.end()
            if not (depth or token == "/*" or token.isspace()):
                self._tokens.append((token, line))
            depth = max(depth + (token == "/*") - (token == "*/"), 0)
            line += token.count("\n")
        self._tokens = [("", line), *reversed(self._tokens)]
        self._aliases: dict[str, list[tuple[str, int]]] = {}
        self._name, self._starts = "", list[int]()
        self._regions: tuple[str, ...] = ()
        self._sets: list[int] | None = None

    def read(self) -> Hoa:
        self._expect("HOA:")
        if (version := self._take()) != "v1":
            raise ValueError(f"it is HOA {version}, and this hil reads v1. Write it as that.")
        while not self._skip("--BODY--"):
            self._header()
        if self._sets is None or not self._starts:
            raise ValueError(f"it needs a `Start:` and an `Acceptance:` line. {_AGAIN}")
        if len(set(self._starts)) > 1:
            raise Unsuited(f"it has several start states. {_AGAIN}")
        edges: dict[int, list[tuple[Flags, int, set[int]]]] = {}
        while not self._skip("--END--"):
            self._state(edges)
        if self._peek():
            raise ValueError("it goes on after `--END--`. Keep one automaton in the file.")
        return Hoa(self._name, self._regions, self._tables(edges, self._sets).minimal())

    def _header(self) -> None:
        if not self._peek().endswith(":"):
            raise self._unexpected("a header such as `AP:`, or `--BODY--`")
        match key := self._take():
            case "Start:":
                self._starts.append(self._state_number())
            case "AP:":
                self._regions = tuple(self._text() for _ in range(self._number()))
                if len(set(self._regions)) < len(self._regions):
                    raise ValueError(f"its `AP:` line names a region twice. {_AGAIN}")
                if len(self._regions) > limits.REGIONS:
                    raise ValueError(f"it names more than {limits.REGIONS} regions. Use fewer.")
            case "name:":
                self._name = self._text()
            case "Alias:":
                alias = self._take()
                self._aliases[alias] = self._values()
            case "Acceptance:":
                self._number()
                condition = "".join(token for token, _ in self._values())
                if not re.fullmatch(r"(\(*(t|Inf\(\d+\))\)*(&|$))+", condition):
                    raise Unsuited(f"its acceptance, {condition}, is not Büchi's. {_AGAIN}")
                self._sets = sorted({int(each) for each in re.findall(r"\d+", condition)})
            case _:
                # The format lets a reader skip just those headers that begin in lower case.
                if key[0].isupper() and key != "States:":
                    raise ValueError(f"its header `{key}` is unknown to this hil. Remove it.")
                self._values()

    def _state(self, edges: dict[int, list[tuple[Flags, int, set[int]]]]) -> None:
        self._expect("State:")
        common, state = self._label(), self._state_number()
        if self._peek().startswith('"'):
            self._take()
        marks, own = self._marks(), edges.setdefault(state, [])
        while self._peek() == "[" or _NUMBER.fullmatch(self._peek()):
            label = self._label()
            if label is None:  # With no label at all, edge i is for letter i.
                label = self._letters == len(own) if common is None else common
            own.append((label, self._state_number(), marks | self._marks()))

    def _tables(
        self, edges: dict[int, list[tuple[Flags, int, set[int]]]], sets: list[int]
    ) -> Automaton:
        """Several sets to visit become one, by a count of those that have been, in turn."""
        named = [self._starts[0], *edges, *(edge[1] for own in edges.values() for edge in own)]
        number = {state: i for i, state in enumerate(dict.fromkeys(named))}
        rounds = max(len(sets), 1)
        if len(number) * rounds > _MOST_STATES:
            raise ValueError(f"it has more than {_MOST_STATES:,} states. Use a smaller one.")
        following = np.full((len(number), rounds, len(self._letters)), DEAD, dtype=np.int32)
        accepting = np.zeros(following.shape, dtype=np.bool_)
        for state, own in edges.items():
            for label, onward, marks in own:
                for done in range(rounds):
                    now = next((i for i in range(done, len(sets)) if sets[i] not in marks), rounds)
                    at, goal = (number[state], done, label), number[onward] * rounds + now % rounds
                    if not np.isin(following[at], (DEAD, goal)).all():
                        raise Unsuited(f"state {state} has two edges for one letter. {_AGAIN}")
                    following[at] = goal
                    accepting[at] |= now == rounds
        shape = -1, len(self._letters)
        return Automaton(following.reshape(shape), accepting.reshape(shape))

    @property
    def _letters(self) -> Ints:
        return np.arange(1 << len(self._regions))

    def _label(self) -> Flags | None:
        """The letters for which a label holds, if there is one."""
        return self._bracketed("[", self._either, "]") if self._peek() == "[" else None

    def _either(self) -> Flags:
        holds = self._both()
        while self._skip("|"):
            holds = holds | self._both()
        return holds

    def _both(self) -> Flags:
        holds = self._atom()
        while self._skip("&"):
            holds = holds & self._atom()
        return holds

    def _atom(self) -> Flags:
        token, line = self._tokens[-1]
        if self._skip("!"):
            return ~self._atom()
        if token in self._aliases:
            self._tokens[-1:] = [(")", line), *reversed(self._aliases[token]), ("(", line)]
        if self._peek() == "(":
            return self._bracketed("(", self._either, ")")
        if token in ("t", "f"):
            return np.full(len(self._letters), self._take() == "t")
        if not _NUMBER.fullmatch(token) or int(token) >= len(self._regions):
            raise self._unexpected(f"the number of one of its {len(self._regions)} `AP:` names")
        return np.asarray(self._letters >> self._number() & 1 == 1)

    def _bracketed(self, opening: str, read: Callable[[], Flags], closing: str) -> Flags:
        self._expect(opening)
        holds = read()
        self._expect(closing)
        return holds

    def _marks(self) -> set[int]:
        marks = set()
        if self._skip("{"):
            while not self._skip("}"):
                marks.add(self._number())
        return marks

    def _state_number(self) -> int:
        state = self._number()
        if self._peek() == "&":
            raise Unsuited(f"it is an alternating automaton. {_AGAIN}")
        return state

    def _values(self) -> list[tuple[str, int]]:
        values = []
        while (token := self._peek()) and not token.endswith((":", "--")):
            values.append(self._tokens.pop())
        return values

    def _number(self) -> int:
        if not _NUMBER.fullmatch(self._peek()):
            raise self._unexpected("a number")
        return int(self._take())

    def _text(self) -> str:
        if len(self._peek()) < 2 or not self._peek().startswith('"'):
            raise self._unexpected("a name in quotes")
        return re.sub(r"\\(.)", r"\1", self._take()[1:-1])

    def _peek(self) -> str:
        return self._tokens[-1][0]

    def _take(self) -> str:
        if not self._peek():
            raise self._unexpected("more")
        return self._tokens.pop()[0]

    def _skip(self, token: str) -> bool:
        return self._peek() == token and bool(self._take())

    def _expect(self, token: str) -> None:
        if not self._skip(token):
            raise self._unexpected(f"`{token}`")

    def _unexpected(self, wanted: str) -> ValueError:
        token, line = self._tokens[-1]
        found = repr(token[:40]) if token else "its end"
        return ValueError(f"line {line} has {found}, where the HOA format needs {wanted}. {_AGAIN}")
