"""The errors that a user is meant to read. Each message names the cause and the cure."""


class HilError(Exception):
    """The base class of every error that `hil` raises for the user to read.

    Its message names the cause and the cure. The command line prints it without a traceback.

    Attributes:
        exit_status: The status with which the command line exits. It is 1 for this class, and each
            subclass has its own.

    Examples:
        >>> import hil
        >>> try:
        ...     hil.load_campaign("no-such-campaign.toml")
        ... except hil.HilError as error:
        ...     print(type(error).__name__, error.exit_status)
        BadInput 2
    """

    exit_status = 1


class BadInput(HilError):
    """A campaign, file, plant or argument can't be used as it is.

    The message names the key or the file at fault, and what to change.

    Attributes:
        exit_status: 2.
    """

    exit_status = 2


class NoGuarantee(HilError):
    """A controller or a certificate was asked of a run that does not hold a valid one.

    The run may be unfinished, may have found no controller, or may have been contradicted by later
    data. `hil.run` does not raise it for a run that finds no controller: look at `Result.verdict`
    for that.

    Attributes:
        exit_status: 3.
    """

    exit_status = 3


class OutsideDomain(NoGuarantee):
    """A controller or shield was given a state for which it has no safe input.

    The state is outside the winning set, which is the set of states from which the controller can
    meet the specification. Apply the safe input. `Controller.step` and `Shield.filter` keep raising
    this error until `reset` is called.

    Attributes:
        exit_status: 3, as for its base class `NoGuarantee`.
    """


class RigFault(HilError):
    """The rig, or the link to it, failed.

    The samples taken so far are kept, so the same command resumes once the fault is mended. Raise
    it from an adapter of your own to report a failure of the hardware.

    Attributes:
        exit_status: 4.
    """

    exit_status = 4


class SensorFault(RigFault):
    """A rig failed in a way that may have spoiled its last readings before that was noticed.

    Attributes:
        doubted: At least so many of the latest samples can't be trusted. It may be infinite.
    """

    def __init__(self, message: str, doubted: float = 1) -> None:
        super().__init__(message)
        self.doubted = doubted
