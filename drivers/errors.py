"""What can go wrong at the bench. All of these end a command with exit status 1."""

from drivers.measurement import Measurement


class BenchFault(RuntimeError):
    """The bench cannot go on. The message names the instrument, the cause and the remedy."""


class InstrumentFault(BenchFault):
    """An instrument timed out, answered nonsense, went away or restarted: reconnecting may help."""


class Refused(InstrumentFault):
    """An instrument would not take a value. A damaged reply can look the same."""


class LinkTaken(InstrumentFault):
    """The link admits one process at a time, and another has it."""


class Released(InstrumentFault):
    """The controller itself muted a radio and closed its link, so the reading in hand is void."""


class SetupFault(BenchFault):
    """A library is missing, or an instrument cannot do what is asked: reconnecting cannot help."""


class Overdue(BenchFault):
    """A call into a driver passed its deadline. It may never return, so the driver is given up."""


class InstrumentBusy(BenchFault):
    """Another controller holds the instrument."""


class Muted(BenchFault):
    """The operator muted the bench, so the reading was not taken."""


class SafetyTrip(BenchFault):
    """The bench was stopped for safety. `measurement` is the reading that showed why, if any."""

    def __init__(self, message: str, measurement: Measurement | None = None) -> None:
        super().__init__(message)
        self.measurement = measurement


class RfStateUnknown(SafetyTrip):
    """A radio could not be confirmed silent. Like any trip, it must not be retried."""


class Overload(BenchFault):
    """A meter's input is beyond its range, so the voltage is unknown and may be dangerous."""
