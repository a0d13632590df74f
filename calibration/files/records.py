"""The content of the four kinds of calibration file.

Antennas and rectifiers are listed in the order of the bench file; one that could not be measured
is null.
"""

from dataclasses import asdict
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from calibration.antenna.build import Build
from calibration.antenna.details import Detail
from calibration.antenna.wiring import FaultKind
from calibration.rectifier.fit import coupled
from models.antenna import Environment
from models.arrays import Complexes
from models.errors import InputError
from models.files.toml_file import Impedance, Section, Whole, format_check
from models.loads import MAX_STATES
from models.rectifier import Diode, Rectifier, Table

FORMAT = 1
LOADS_FORMAT = 1
Part: TypeAlias = Literal["switches", "rectifier", "transmitter", "antenna"]
# In the order in which they are measured.
PARTS: tuple[Part, ...] = ("switches", "rectifier", "transmitter", "antenna")
SwitchFaultKind: TypeAlias = Literal["stuck closed", "stuck open", "dead", "inverted", "swapped"]

_Numbers = Annotated[tuple[float, ...], Field(max_length=20_000)]
_Impedances = Annotated[tuple[Impedance, ...], Field(min_length=2, max_length=MAX_STATES)]
_Row = Annotated[
    tuple[Annotated[float, Field(ge=-1e9, le=1e9, strict=True)], ...],
    Field(min_length=1, max_length=1024),
]
_Rows = Annotated[tuple[_Row, ...], Field(min_length=1, max_length=1024)]
_Share = Annotated[float, Field(ge=0)]


class _Entry(Section, extra="ignore"):
    """Later releases may add keys within a format."""


class Version(_Entry):
    format: Annotated[Whole, format_check("calibration", FORMAT)]


class Conditions(_Entry):
    """The bench as it was. `antennas` are fingerprints, and `world_seed` is a simulation's."""

    frequency_hz: Annotated[float, Field(gt=0)]
    tx_gain_db: float
    simulated: bool
    world_seed: int | None
    instruments: dict[str, str]
    antennas: dict[Literal["tx", "rx"], tuple[str | None, ...]]


class Record(Version):
    part: Part
    created_utc: str
    run_id: str
    conditions: Conditions


class DiodeLaw(_Entry):
    """The diode sees the rectifier's input power raised by `coupling_db`."""

    saturation_a: Annotated[float, Field(ge=1e-15, le=1e-2)]
    ideality: Annotated[float, Field(ge=0.5, le=10)]
    series_ohm: Annotated[float, Field(ge=0, le=1e5)]
    breakdown_v: Annotated[float, Field(ge=0.1, le=1000)] | None
    coupling_db: Annotated[float, Field(ge=-30, le=30)]


class Points(_Entry):
    rf_power_w: _Numbers
    volts: _Numbers


class RectifierEntry(_Entry):
    """Either `diode` or `table` is the curve. `absolute` says that a power meter set its scale.

    `drift` is the rms share by which a moving room changed the power, which has been taken out.
    """

    meter: str
    load_ohm: Annotated[float, Field(ge=1, le=1e9)]
    offset_v: float
    noise_v: float
    diode: DiodeLaw | None
    table: Points | None
    absolute: bool
    peak_efficiency: float | None
    residual: float
    sweep: Points
    fitted_volts: _Numbers
    power_meter: Points | None
    drift: _Share | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.diode is None) == (self.table is None):
            raise InputError("give either a diode or a table")
        if self.table is not None:
            self.curve(self.load_ohm)
        return self

    def curve(self, load_ohm: float) -> Rectifier:
        """A diode law carries over to another load. A table holds for its own alone."""
        if self.diode is not None:
            diode = Diode(load_ohm=load_ohm, **self.diode.model_dump(exclude={"coupling_db"}))
            return coupled(diode, 10 ** (self.diode.coupling_db / 10))
        points = self.table or self.sweep
        return Table(points.rf_power_w, points.volts, load_ohm)


class RectifierRecord(Record):
    rectifiers: tuple[RectifierEntry | None, ...]


class PinEntry(_Entry):
    """The switch that a pin really drives, and that switch's impedance at each pin level."""

    pin: str
    switch: Whole
    z_high: Impedance
    z_low: Impedance


class FaultEntry(_Entry):
    kind: SwitchFaultKind
    switches: tuple[int, ...]
    pins: tuple[str, ...]


class BuildEntry(_Entry):
    """How the antenna differs from its file, as in `Build`."""

    size: Annotated[float, Field(ge=-10, le=10)]
    capacitance: Annotated[float, Field(ge=-10, le=10)]
    resistance: Annotated[float, Field(ge=-10, le=10)]
    series_resistance_ohm: Annotated[float, Field(ge=-1e4, le=1e4)]
    series_reactance_ohm: Annotated[float, Field(ge=-1e4, le=1e4)]
    shunt_susceptance_s: Annotated[float, Field(ge=-1, le=1)]

    @staticmethod
    def of(build: Build) -> "BuildEntry":
        return BuildEntry(**asdict(build))

    @property
    def build(self) -> Build:
        return Build(**self.model_dump())


class AntennaEntry(_Entry):
    """`z_on` and `z_off` are a typical working switch's. `measured` and `fitted` are amplitudes.

    The values hold for the antenna with its `build`.
    """

    z_on: Impedance
    z_off: Impedance
    residual: float
    faults: tuple[FaultEntry, ...]
    closed_level: Literal["high", "low"]
    pins: tuple[PinEntry, ...]
    measured: _Numbers
    fitted: _Numbers
    build: BuildEntry | None = None

    @model_validator(mode="after")
    def _one_pin_each(self) -> Self:
        count = len(self.pins)
        switches, pins = {p.switch for p in self.pins}, {p.pin for p in self.pins}
        if switches != set(range(count)) or len(pins) != count:
            raise InputError(f"each of switches 0 to {count - 1} needs a pin of its own")
        return self


class PortEntry(_Entry):
    """The port that some pins or a channel really drive, and its impedance at each value."""

    controls: Annotated[tuple[str, ...], Field(min_length=1, max_length=8)]
    port: Whole
    z: _Impedances


class LoadFaultEntry(_Entry):
    """`controls` are the pins or channels at fault."""

    kind: FaultKind
    ports: Annotated[tuple[int, ...], Field(min_length=1)]
    controls: tuple[str, ...]


class LoadEntry(_Entry):
    """An antenna's many-state loads or varactors. Impedances are by state, or at `biases_v`.

    `stated` are the bench file's, and `typical` a working port's. Each of `fitted` is the amplitude
    that the other readings predict for one of `measured`. The values hold with the `build`.
    """

    kind: Literal["states", "bias"]
    biases_v: (
        Annotated[tuple[Annotated[float, Field(ge=0, le=1e4)], ...], Field(min_length=2)] | None
    )
    stated: _Impedances
    typical: _Impedances
    residual: float
    faults: tuple[LoadFaultEntry, ...]
    ports: Annotated[tuple[PortEntry, ...], Field(min_length=1)]
    measured: _Numbers
    fitted: _Numbers
    build: BuildEntry | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count, biases_v = len(self.ports), self.biases_v or ()
        controls = [control for port in self.ports for control in port.controls]
        if {p.port for p in self.ports} != set(range(count)) or len(set(controls)) < len(controls):
            raise InputError(f"each of ports 0 to {count - 1} needs controls of its own")
        if bool(biases_v) != (self.kind == "bias") or list(biases_v) != sorted(set(biases_v)):
            raise InputError("varactors, and only they, have biases_v, which must ascend")
        sizes = {len(self.stated), len(self.typical), *(len(port.z) for port in self.ports)}
        if len(sizes | {len(biases_v) or 2 ** len(port.controls) for port in self.ports}) > 1:
            raise InputError("every list of impedances needs one for each state or bias")
        if any(not 0 <= port < count for fault in self.faults for port in fault.ports):
            raise InputError(f"a fault names a port outside 0 to {count - 1}")
        return self


class Loads(_Entry):
    format: Annotated[Whole, format_check("calibration of loads", LOADS_FORMAT)]
    tx: tuple[LoadEntry | None, ...]
    rx: tuple[LoadEntry | None, ...]


class SwitchRecord(Record):
    """`tx` and `rx` hold on/off switches. Other loads are under `loads`, if there are any.

    `networks` is the run of the antenna calibration that these values go with.
    """

    tx: tuple[AntennaEntry | None, ...]
    rx: tuple[AntennaEntry | None, ...]
    loads: Loads | None = None
    networks: str | None = None

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in plain(self).items() if value is not None}

    def entries(self, end: Literal["tx", "rx"]) -> dict[int, AntennaEntry | LoadEntry]:
        """The antennas that were measured, by their number in the bench file."""
        listed = (*enumerate(getattr(self, end)), *enumerate(getattr(self.loads, end, ())))
        return dict(sorted({n: entry for n, entry in listed if entry is not None}.items()))


class ChannelEntry(_Entry):
    """`gain_db` and `phase_deg` are over channel `reference`, with antennas and air included.

    `leakage_db` is null if it is below `leakage_floor_db`. `compression_db` is the loss at the
    highest of `swept_gains_db`, and `one_db_gain_db` the gain at which the loss would be 1 dB.
    """

    reference: int
    gain_db: float | None
    phase_deg: float | None
    visibility: float | None
    leakage_db: float | None
    leakage_floor_db: float
    compression_db: float | None
    one_db_gain_db: float | None
    residual_db: float | None
    swept_gains_db: _Numbers
    measured_db: _Numbers
    fitted_db: _Numbers


class SettlingEntry(_Entry):
    """`left` is the share of the voltage that was read `delays_s` after muting."""

    settling_s: Annotated[float, Field(ge=0, le=600)]
    time_constant_s: float | None
    delays_s: _Numbers
    left: _Numbers
    fitted: _Numbers


class TransmitterRecord(Record):
    rectifier: int
    channels: tuple[ChannelEntry | None, ...]
    settling: SettlingEntry | None


class Matrix(_Entry):
    real: _Rows
    imag: _Rows

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len(self.real) != len(self.imag) or len({*map(len, self.real + self.imag)}) > 1:
            raise InputError("real and imag need the same number of rows, all of one length")
        return self

    @staticmethod
    def of(array: Complexes) -> "Matrix":
        """To ten digits, which is far finer than any fit, and halves the file."""
        real, imag = (
            tuple(tuple(float(f"{value:.10g}") for value in row) for row in part.tolist())
            for part in (array.real, array.imag)
        )
        return Matrix(real=real, imag=imag)

    @property
    def array(self) -> Complexes:
        array: Complexes = np.array(self.real) + 1j * np.array(self.imag)
        return array


class NetworkEntry(_Entry):
    """`z` and `modes` are a `Network`'s, in the order of the antenna file's ports.

    The first `basis_modes` modes are the antenna file's. `build` is already in `z`. `cable_db` is
    what the cable radiates over a matched antenna, or null if that is too faint to matter.
    """

    build: BuildEntry
    cable_db: float | None
    basis_modes: Annotated[Whole, Field(ge=1)]
    z: Matrix
    modes: Matrix

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        z, modes = self.z.array, self.modes.array
        if not 1 < len(z) == z.shape[1] == modes.shape[1]:
            raise InputError("z must be square, with a row for each column of modes")
        if not self.basis_modes <= len(modes) <= len(z) + 2:
            raise InputError("modes needs basis_modes rows or more, and at most two more than z")
        if not (z.diagonal().all() and modes[: self.basis_modes].any(axis=1).all()):
            raise InputError("this is no antenna: a port has no impedance, or a mode no field")
        return self


class MutualEntry(_Entry):
    """The block of Z from the second transmit antenna's currents to the first one's voltages.

    `feeds_db` is the coupling between their feeds, with each at its coder of highest mean gain.
    """

    tx: tuple[Whole, Whole]
    feeds_db: float
    z: Matrix


class StageEntry(_Entry):
    """The error of held-out readings with this `detail` free too."""

    detail: Detail
    error: _Share
    kept: bool


class NetworkRecord(Record):
    """The antenna part. Errors are of `measured` amplitudes that no fit had seen.

    `before` are the predictions of the switches' calibration alone, and `after` of this one.
    """

    environment: Environment
    readings: Whole
    details: tuple[Detail, ...]
    error_before: _Share
    error_after: _Share
    stages: tuple[StageEntry, ...]
    tx: tuple[NetworkEntry | None, ...]
    rx: tuple[NetworkEntry | None, ...]
    mutual: tuple[MutualEntry, ...]
    measured: _Numbers
    before: _Numbers
    after: _Numbers

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ports = [len(entry.z.real) if entry else 1 for entry in self.tx]
        for pair in self.mutual:
            if len({*pair.tx} & {*range(len(ports))}) < 2:
                raise InputError(f"mutual needs two of transmit antennas 0 to {len(ports) - 1}")
            if pair.z.array.shape != tuple(ports[m] for m in pair.tx):
                raise InputError(f"the mutual z of {list(pair.tx)} does not match their ports")
        if not len(self.measured) == len(self.before) == len(self.after):
            raise InputError("measured, before and after must be equally long")
        return self

    def entries(self, end: Literal["tx", "rx"]) -> dict[int, NetworkEntry]:
        return {n: entry for n, entry in enumerate(getattr(self, end)) if entry is not None}


RECORDS: dict[Part, type[Record]] = {
    "switches": SwitchRecord,
    "rectifier": RectifierRecord,
    "transmitter": TransmitterRecord,
    "antenna": NetworkRecord,
}
