"""The keys of an `[instruments.NAME]` table that the bench itself reads. Drivers add their own."""

from abc import abstractmethod
from typing import Annotated

from pydantic import BeforeValidator, Field, StringConstraints

from models.files.toml_file import Dbm, Ratio, Seconds, Section, Whole

# Far above any real board, so that a mistyped count is refused before it fills memory.
MAX_PINS = 4096
# A call's deadline. Shorter fails a slow driver; longer leaves RF on for longer behind one that
# hangs. A driver's own timeouts must come first, since a reading can be taken again after those.
_TIMEOUTS, _BEYOND_TIMEOUTS_S = 2.5, 10.0

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
# For a choice of numbers, which people also type in quotes.
AS_NUMBER = BeforeValidator(lambda v: int(v) if isinstance(v, str) and v.strip().isdecimal() else v)
Level = Annotated[Dbm, Field(ge=-100, le=100)]
IN_LOWER_CASE = BeforeValidator(lambda v: v.strip().lower() if isinstance(v, str) else v)
Timeout = Annotated[Seconds, Field(ge=0.05, le=600)]


class Options(Section):
    """`timeout` is how long a reply may take, beyond the time of the reading itself.

    `call_deadline` is the same for a whole call into the driver, which may await many replies.
    """

    timeout: Timeout = 2.0
    call_deadline: Annotated[Seconds, Field(ge=0.05, le=86400)] | None = None

    @property
    def address(self) -> str | None:
        """Where the instrument is, spelt one way only. One controller at a time may hold it."""
        return None


def call_deadline_s(options: Options) -> float:
    return options.call_deadline or _BEYOND_TIMEOUTS_S + _TIMEOUTS * options.timeout


def network_address(host: str, port: object) -> str:
    host = host.lower()
    return f"{'127.0.0.1' if host == 'localhost' else host}:{port}"


class TransmitterOptions(Options):
    """`full_power` is one channel's output at 0 dB gain and weight 1, with any amplifier.

    The limits rest on it and on the gains, so nothing is assumed of any of them.
    """

    clock: Name | None = None
    full_power: Level

    @property
    @abstractmethod
    def gain_range_db(self) -> tuple[float, float]:
        """The lowest and the highest gain that `transmit` takes."""

    @property
    @abstractmethod
    def gain_step_db(self) -> float:
        """Gains are rounded down to a multiple of this."""


class RadioOptions(TransmitterOptions):
    """A Pluto's power and gains. Drivers written for release 0.1.0 rely on inheriting them."""

    full_power: Level = 7.0

    @property
    def gain_range_db(self) -> tuple[float, float]:
        return -89.75, 0.0

    @property
    def gain_step_db(self) -> float:
        return 0.25


class BoardOptions(Options):
    pins: Annotated[Whole, Field(ge=1, le=MAX_PINS)] = MAX_PINS


class BiasOptions(Options):
    @abstractmethod
    def check_channel(self, channel: int, limits_v: tuple[float, float]) -> None:
        """Raise `ValueError` unless the source has this channel, and it can span these limits."""


class MeterOptions(Options):
    nplc: Annotated[Ratio, Field(ge=0.0005, le=200)] = 1.0
    autozero: bool = True

    @property
    def reading_time_s(self) -> float:
        """For one channel on 50 Hz mains. Autozero adds a zero reading to each reading."""
        return self.nplc / 50 * (2 if self.autozero else 1) + 0.003
