"""The sizes of rig that this method takes. They are checked before any experiment."""

from hil.methods.interface import Unfit

MOST_STATES = 12  # that are measured
MOST_INPUTS = 4


def check_size(states: int, inputs: int, set_points: int) -> None:
    """Refuse a rig with so many measured states, inputs and set-points, if it is beyond the method.

    Raises:
        Unfit: If it is.
    """
    if states > MOST_STATES:
        raise Unfit(
            "size",
            f"`feedback` takes up to {MOST_STATES} measured states, and this campaign has "
            f"{states}. Leave out those that follow from others, such as speeds beside positions. "
            "The model finds them by itself.",
        )
    if inputs > MOST_INPUTS:
        raise Unfit(
            "size",
            f"`feedback` takes up to {MOST_INPUTS} inputs, and this campaign has {inputs}. Keep "
            "the others constant, or split the rig into parts that hardly affect each other.",
        )
    if set_points != inputs:
        raise Unfit(
            "size",
            "`feedback` holds one state at a set-point with each input. This campaign has "
            f"{inputs} of the inputs and {set_points} of the set-points. In `spec.hold`, name "
            "only the states that may rest anywhere, such as a pendulum's arm. The model finds "
            "where the others then rest.",
        )
