"""Which columns of a log are inputs and which are states, by their names and their behaviour."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum
from itertools import combinations, permutations

import numpy as np

from hil.experiments import column_behaviour as behaviour
from hil_adapters.interface.arrays import Floats

# Tracking errors, as shares of the span: under integral action, and under any feedback at all.
TIGHT_TRACKING, LOOSE_TRACKING = 0.05, 0.25
MOST_UNNAMED = 12  # With more unnamed columns, comparing every three of them takes too long.


class Role(Enum):
    """What a column is. The value completes the sentence "Left out as ..."."""

    INPUT = "an input"
    STATE = "a state"
    LIKELY_INPUT = "a likely input"
    LIKELY_STATE = "a likely state"
    UNKNOWN = "unknown"
    CONSTANT = "constant"
    INDEX = "a clock or a row number"
    SET_POINT = "a set-point"
    COMPUTED = "computed from other columns"
    OTHER_RECORD = "another record"
    OTHER_COMMAND = "a possible set-point or disturbance"
    NOT_NEEDED = "adding little to the prediction"


_OPEN = (Role.UNKNOWN, Role.LIKELY_INPUT, Role.LIKELY_STATE)
_SIGNALS = (Role.INPUT, Role.STATE, *_OPEN)

# The first of these that a word of the name matches gives the role.
_WORDS = {
    Role.INDEX: r"unnamed|index|idx|seq|stamp|n?secs|nanosec",
    Role.SET_POINT: (
        r"t?sp|set|setpoint|ref|reference|referencia|target|desired|goal|soll.*|consigne|r"
    ),
    Role.COMPUTED: (
        r"error|err|e|[pid]_?term|kp|ki|kd|model|predicted|pred|sim|simulated|filtered"
    ),
    Role.INPUT: (
        r"u|in|inputs?|inputdata|entrada|eingang|pwm|duty|drive|heater|cmd|command|commanded"
        r"|control|mv|op|co|throttle|valve|pump|step|degrau|prbs|excitation"
    ),
    Role.STATE: (
        r"y|x|pv|outputdata|sa[ií]da|ausgang|states?|t|temp.*|speed|vel.*|rpm|omega|pos.*|angle"
        r"|theta|level|height|pressure|tacho.*|measured|feedback|actual|encoder"
    ),
    Role.LIKELY_INPUT: r"q|volts?|voltage|force|torque|effort|power|fan",
    Role.LIKELY_STATE: r"outputs?|out|current|corrente",
}
_HELD_OUT = {"val", "valid", "validation", "test"}
_COMMAND = {"cmd", "command", "commanded"}  # An actuator's command, or an inner loop's set-point.


class Undecided(Exception):
    """Neither names nor behaviour show the input. `candidates` are the columns that it may be."""

    def __init__(self, candidates: Sequence[int]) -> None:
        self.candidates = sorted(candidates)


def guess_roles(
    names: Mapping[int, str], values: Mapping[int, Floats], given: Mapping[int, Role]
) -> tuple[dict[int, Role], int | None]:
    """Return each column's role, and the state that is the likeliest one to hold, if any is.

    `names` and `values` are by column. `given` has the roles that the user has stated.

    Raises:
        Undecided: If there are enough columns, but it is unclear which one is the input.
    """
    columns = _Columns(names, values, given)
    columns.find_errors()
    columns.find_set_points()
    if len(columns.having(*_SIGNALS)) < 2:
        columns.reopen()
    if len(columns.having(*_SIGNALS)) < 2:
        return columns.role, None
    columns.find_inputs()
    columns.find_states()
    return columns.role, columns.held_state()


class _Columns:
    """The columns' roles, which each step of the guess narrows down."""

    def __init__(
        self, names: Mapping[int, str], values: Mapping[int, Floats], given: Mapping[int, Role]
    ) -> None:
        self._values, self._given = values, given
        self._words = {column: _words(names[column]) for column in values}
        self._named = {column: role_by_name(names[column]) for column in values}
        self._controlled: int | None = None  # the state that follows a set-point
        held_out = [c for c, words in self._words.items() if _HELD_OUT.intersection(words[1:])]
        self.role = dict(self._named)
        for column, own in values.items():
            named_signal = self.role[column] in (Role.INPUT, Role.STATE)
            if np.ptp(own) == 0:
                self.role[column] = Role.CONSTANT
            elif column in held_out and len(values) - len(held_out) >= 2:
                self.role[column] = Role.OTHER_RECORD
            elif behaviour.is_clock_like(own) and not (named_signal and len(values) == 2):
                self.role[column] = Role.INDEX
        self.role |= given

    def having(self, *roles: Role) -> list[int]:
        """Return the columns that have one of these roles."""
        return [column for column, role in self.role.items() if role in roles]

    def find_errors(self) -> None:
        """Mark unnamed columns that are a control error, or a copy of another column."""
        if len(self.having(Role.UNKNOWN)) > MOST_UNNAMED:
            return
        values = self._values
        unnamed_or_set = self.having(Role.UNKNOWN, Role.SET_POINT, Role.CONSTANT)
        for set_point in unnamed_or_set:
            for error in self.having(Role.UNKNOWN):
                for state in self.having(Role.UNKNOWN, Role.STATE):
                    r, e, y = values[set_point], values[error], values[state]
                    # The three are differences of each other. The set-point is the one without
                    # noise, and the error is the smaller of the other two.
                    if (
                        len({set_point, error, state}) == 3
                        and self.role[set_point] is not Role.COMPUTED
                        and behaviour.roughness(r) < behaviour.roughness(y)
                        and np.mean(e**2) < np.mean(y**2)
                        and behaviour.is_difference(e, r, y)
                    ):
                        self.role[error] = Role.COMPUTED
                        self._mark_loop(set_point, state)
        for first, second in combinations(self.having(*_SIGNALS), 2):
            copy = second if self.role[second] is Role.UNKNOWN else first
            if self.role[copy] is Role.UNKNOWN and behaviour.is_copy(values[first], values[second]):
                self.role[copy] = Role.COMPUTED

    def find_set_points(self) -> None:
        """Find the state that follows a named set-point, and commands that are set-points."""
        for set_point, role in self._named.items():
            if role is Role.SET_POINT and set_point not in self._given:
                state = self._follower(set_point)
                if state is not None:
                    self._mark_loop(set_point, state)
        for command in self.having(Role.INPUT):
            if command in self._given or not _COMMAND.intersection(self._words[command]):
                continue
            state = self._follower(command)
            actuators = [c for c in self.having(Role.INPUT, Role.LIKELY_INPUT) if c != command]
            if (
                state is not None
                and self._tracking(state, command) < TIGHT_TRACKING
                and any(not behaviour.switches(self._values[c]) for c in actuators)
            ):
                self._mark_loop(command, state)

    def reopen(self) -> None:
        """Take back the columns that were left out, since too few are left without them."""
        for column in self.having(Role.SET_POINT):
            self.role[column] = Role.INPUT  # The plant is then the closed loop.
        for column in self.having(Role.COMPUTED):
            if len(self.having(*_SIGNALS)) < 2:
                self.role[column] = Role.UNKNOWN

    def find_inputs(self) -> None:
        """Mark the inputs: those that are stated or named so, or else those that behave so."""
        if Role.INPUT in self._given.values():
            for column in self.having(Role.INPUT):
                if column not in self._given:
                    self.role[column] = Role.NOT_NEEDED
            return
        likely = self.having(Role.LIKELY_INPUT)
        commands = [c for c in self.having(*_OPEN) if behaviour.switches(self._values[c])]
        likely_commands = [column for column in commands if column in likely]
        if self.having(Role.INPUT) or likely_commands:
            inputs = likely_commands
        elif likely and not commands and len(self.having(*_SIGNALS)) > len(likely):
            inputs = likely[:1]
        elif self._controlled is not None:
            inputs = [self._actuator(self._controlled)]
        elif commands and len(self.having(*_SIGNALS)) > len(commands):
            inputs = self._unless_set_point(commands)
        else:
            inputs = self._not_driven()
        self.role |= dict.fromkeys(inputs, Role.INPUT)

    def find_states(self) -> None:
        """Mark what is left as states, but for further commands."""
        left = self.having(*_OPEN)
        commands = [column for column in left if behaviour.switches(self._values[column])]
        if self.having(Role.STATE) or len(commands) < len(left):
            self.role |= dict.fromkeys(commands, Role.OTHER_COMMAND)
        self.role |= dict.fromkeys(self.having(*_OPEN), Role.STATE)
        if Role.STATE in self._given.values():
            unstated = [column for column in self.having(Role.STATE) if column not in self._given]
            self.role |= dict.fromkeys(unstated, Role.NOT_NEEDED)
        if not self.having(Role.STATE):
            raise Undecided([*self.having(Role.INPUT, Role.NOT_NEEDED)])

    def held_state(self) -> int:
        """Return the state that the user put first, or that follows a set-point, or is smooth."""
        states = self.having(Role.STATE)
        stated = [column for column, role in self._given.items() if role is Role.STATE]
        named = [column for column in states if self._named[column] is Role.STATE]
        for choice in (stated, [c for c in states if c == self._controlled], named):
            if choice:
                return choice[0]
        change = {c: np.diff(self._values[c]).std() / self._values[c].std() for c in states}
        return next(column for column in states if change[column] <= 3 * min(change.values()))

    def _mark_loop(self, set_point: int, state: int) -> None:
        if self.role[set_point] is not Role.CONSTANT:
            self.role[set_point] = Role.SET_POINT
        self.role[state] = Role.STATE
        if self._controlled is None:
            self._controlled = state

    def _tracking(self, state: int, set_point: int) -> float:
        return behaviour.tracking_error(self._values[state], self._values[set_point])

    def _influence(self, source: int, target: int) -> float:
        return behaviour.influence(self._values[source], self._values[target])

    def _follower(self, set_point: int) -> int | None:
        """Return the column that follows a set-point, or None if none does."""
        # Arduino's PID library calls the measurement "Input", and the actuator's command "Output".
        pid_inputs = [c for c in self.having(Role.INPUT) if self._words[c] == ["input"]]
        possible = self.having(Role.STATE) or [*self.having(*_OPEN), *pid_inputs]
        followers = [
            column
            for column in possible
            if column != set_point
            and self._given.get(column) is not Role.INPUT
            and self._tracking(column, set_point) < LOOSE_TRACKING
        ]

        def rank(column: int) -> tuple[bool, float]:
            jumps = behaviour.jumps_with(self._values[column], self._values[set_point])
            return jumps, self._tracking(column, set_point)

        return min(followers, key=rank, default=None)

    def _actuator(self, state: int) -> int:
        """Return the column that clearly drives the state of a loop more than any other."""
        candidates = self.having(*_OPEN)
        if len(candidates) == 1:
            return candidates[0]
        strength = {column: self._influence(column, state) for column in candidates}
        strongest = max(strength.values(), default=0)
        strong = [column for column in candidates if strength[column] >= strongest / 2]
        if len(strong) != 1:
            others = [c for c in self.having(Role.STATE, Role.SET_POINT) if c != state]
            raise Undecided(strong or others)
        return strong[0]

    def _unless_set_point(self, commands: list[int]) -> list[int]:
        """Return `commands`, or the controller's output if one of them is a loop's set-point."""
        moving = [column for column in self.having(*_SIGNALS) if column not in commands]
        if len(moving) > MOST_UNNAMED:
            return commands
        loops = [
            (command, state, actuator)
            for command in commands
            for state, actuator in permutations(moving, 2)
            if self.role[actuator] in _OPEN and self._may_be_loop(command, state, actuator)
        ]
        if not loops:
            return commands
        tight = [loop for loop in loops if self._tracking(loop[1], loop[0]) < TIGHT_TRACKING]
        if len(tight) != 1:
            # A motor's current answers a step of its voltage just as a controller's output would.
            raise Undecided(list({*commands, *(actuator for _, _, actuator in loops)}))
        set_point, state, actuator = tight[0]
        self._mark_loop(set_point, state)
        return [actuator]

    def _may_be_loop(self, set_point: int, state: int, actuator: int) -> bool:
        r, y, u = (self._values[column] for column in (set_point, state, actuator))
        if behaviour.jumps_with(y, r):
            return False
        if not behaviour.jumps_with(u, r) and self._tracking(state, set_point) >= LOOSE_TRACKING:
            return False
        return self._influence(actuator, state) > 0.7 * self._influence(set_point, state)

    def _not_driven(self) -> list[int]:
        """Return the columns that do not depend on the others' past, as an open loop's input."""
        signals = self.having(*_SIGNALS)
        unstated = [column for column in signals if column not in self._given]
        possible = self.having(*_OPEN) or unstated
        commands = [column for column in possible if behaviour.switches(self._values[column])]
        if len(commands) == 1:
            return commands
        table = np.column_stack([self._values[column] for column in signals])
        driven = dict(zip(signals, behaviour.driven_shares(table), strict=True))
        inputs = [
            column
            for column in possible
            if driven[column] < max(driven.values()) / 4
            and not behaviour.is_total(self._values[column])
        ]
        if inputs:
            return inputs
        # In closed loop every column is driven, and the input is then known only by elimination.
        is_only_one = len(possible) == 1 and any(driven.values())
        if is_only_one and (len(signals) == 2 or "output" in self._words[possible[0]]):
            return possible
        raise Undecided(possible)


def _words(name: str) -> list[str]:
    """Split a name into words: "uEst" gives "u" and "est", and "T1SP" gives "t" and "sp"."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    # What follows "in" is a unit, as in "speed in rpm".
    return words[: words.index("in", 1)] if "in" in words[1:-1] else words


def role_by_name(name: str) -> Role:
    """Return the role that a column's name suggests."""
    words = _words(name)
    for role, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return Role.UNKNOWN
