"""The errors that a user is meant to read. Each message names the cause and the cure."""


class HilError(Exception):
    """Base of every error that the command line prints without a traceback."""

    exit_status = 1


class BadInput(HilError):
    """A campaign, file, plant or argument that can't be used as it is."""

    exit_status = 2


class NoGuarantee(HilError):
    """Something was asked of a run that holds no certified controller."""

    exit_status = 3


class OutsideDomain(NoGuarantee):
    """The controller was given a state for which nothing is guaranteed."""


class RigFault(HilError):
    """The rig or the link to it failed."""

    exit_status = 4
