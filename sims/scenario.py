"""The `[simulation]` table: the truth behind simulated instruments, unseen by the controller."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from models.antenna import Environment
from models.files.part_tables import DiodeTable, SwitchTable, VaractorTable
from models.files.toml_file import (
    AntennaPath,
    Dbm,
    Decibels,
    Degrees,
    Hertz,
    Ratio,
    RelativePath,
    Seconds,
    Section,
    Volts,
    Whole,
)
from models.workshop import Workmanship

Side = Literal["tx", "rx"]

_Duration = Annotated[Seconds, Field(ge=1e-6)]
_Share = Annotated[Ratio, Field(ge=0, le=1)]
_Tolerance = Annotated[Ratio, Field(ge=0, le=0.5)]
_Level = Annotated[Decibels, Field(ge=-200, le=100)]
_Under = Annotated[Decibels, Field(ge=-200, le=0)]
_Wavelengths = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]


class TrueSwitches(SwitchTable):
    """Faults are named by pin, as in "board_a:7". A dead switch is an open circuit.

    With `states`, a pin that is stuck closed is always 0 and one that is stuck open always 1, and
    `error` is the share by which each state's resistance and reactance is off, up or down.
    """

    error: _Tolerance | None = None
    spread: _Tolerance | None = None
    stuck_closed: tuple[str, ...] = ()
    stuck_open: tuple[str, ...] = ()
    dead: tuple[str, ...] = ()
    swapped: tuple[tuple[str, str], ...] = ()
    inverted: bool | tuple[str, ...] = False


class TrueVaractors(VaractorTable):
    """`error` is the share by which each of the diode's values is off, up or down.

    Faults are named by channel: a `dead` one stays at 0 V, and an `open` one's diode is missing.
    `settling_time` is how long a bias takes to come within 0.1 % of a step.
    """

    error: _Tolerance | None = None
    spread: _Tolerance | None = None
    dead: tuple[str, ...] = ()
    open: tuple[str, ...] = ()
    settling_time: Annotated[Seconds, Field(ge=0, le=600)] = 0.002


class DacTable(Section):
    """The step of a bias source, and the rms errors of its channels."""

    resolution: Annotated[Volts, Field(ge=1e-9, le=10)] = 12 / 2**16
    gain_error: _Tolerance = 0.001
    offset_error: Annotated[Volts, Field(ge=0, le=1)] = 0.005


class ChannelTable(Section):
    kind: Literal["rayleigh", "rician"] = "rayleigh"
    k_factor: _Level = 6.0
    coherence_time: _Duration | None = None
    coherence_bandwidth: Annotated[Hertz, Field(ge=1e3)] = 20e6
    jumps: tuple[_Duration, ...] = ()
    jump_every: _Duration | None = None
    jump_correlation: _Share = 0.0


class CablesTable(Section):
    """What each feed cable radiates, relative to a matched antenna with no loss.

    `leakage` follows the wave from the source. `common_mode` follows the voltage at the feed, and
    partly those of the pixel ports. `bias_lines` follow the pixel ports' alone.
    """

    leakage: _Under | None = None
    common_mode: _Under | None = None
    bias_lines: _Under | None = None


class PeopleTable(Section):
    """A part of the channel that keeps moving. `level` is its mean power over the rest's."""

    level: _Under | None = None
    coherence_time: _Duration = 1.0


class TransmitterTable(Section):
    """Errors are one for each `[[tx]]`, and drawn from the seed if absent.

    `compression` is the gain at which a weight of 1 comes out 1 dB low. `leakage` is the carrier
    that remains at weight 0, relative to weight 1. `noise` is the rms flutter of the output power.
    """

    gain_errors: tuple[_Level, ...] | None = None
    gain_spread: Annotated[Decibels, Field(ge=0, le=20)] = 0.5
    phase_errors: tuple[Degrees, ...] | None = None
    compression: _Level = 3.0
    leakage: _Level = -50.0
    noise: Annotated[Ratio, Field(ge=0, le=0.3)] = 0.001


class MeterTable(Section):
    """`noise` is rms at 1 PLC. The offset is drawn from the seed if absent."""

    noise: Annotated[Volts, Field(ge=0, le=10)] = 1e-6
    offset: Annotated[Volts, Field(ge=-10, le=10)] | None = None
    resolution: Annotated[Volts, Field(ge=1e-15, le=1)] = 1e-7


class ReceiverTable(Section):
    """`noise` is that of one capture, referred to the rectifier's input."""

    frequency_offset: Hertz | None = None
    noise: Annotated[Dbm, Field(ge=-300, le=30)] = -75.0


class Scenario(Section):
    """`settling_time` is how long a rectifier's output takes to come within 0.1 % of a step.

    `turntable` names the antenna that a campaign's angle turns, as in "rx0". A spacing, in
    wavelengths, or an array's file makes one network of all pixel antennas at that end.
    """

    seed: Annotated[Whole, Field(ge=0)] | None = None
    received_power: Annotated[Dbm, Field(ge=-150, le=30)] = -30.0
    at_tx_gain: Annotated[Decibels, Field(ge=-200, le=100)] | None = None
    parts: Literal["known", "unknown"] = "known"
    antenna: AntennaPath | None = None
    workmanship: Workmanship | None = None
    builds: tuple[AntennaPath, ...] | None = None
    tx_spacing: _Wavelengths | None = None
    rx_spacing: _Wavelengths | None = None
    tx_array: RelativePath | None = None
    rx_array: RelativePath | None = None
    environment: Environment | None = None
    turntable: Annotated[str, AfterValidator(lambda name: "".join(name.lower().split()))] = ""
    settling_time: Annotated[Seconds, Field(ge=0, le=600)] = 0.005
    channel: ChannelTable = ChannelTable()
    cables: CablesTable = CablesTable()
    people: PeopleTable = PeopleTable()
    switches: TrueSwitches = TrueSwitches()
    varactors: TrueVaractors = TrueVaractors()
    dac: DacTable = DacTable()
    rectifier: DiodeTable = DiodeTable()
    transmitter: TransmitterTable = TransmitterTable()
    meter: MeterTable = MeterTable()
    receiver: ReceiverTable = ReceiverTable()

    def spacing(self, side: Side) -> float | None:
        return self.tx_spacing if side == "tx" else self.rx_spacing

    def array(self, side: Side) -> Path | None:
        return self.tx_array if side == "tx" else self.rx_array
