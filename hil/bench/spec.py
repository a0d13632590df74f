"""A bench file, validated: all that is known of a bench before any instrument is touched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from drivers.locks import InstrumentLock
from drivers.options import MeterOptions
from drivers.protocols import Duty
from drivers.wiring import End, Wiring
from hil.bench.file.instruments import InstrumentSpec
from hil.bench.file.schema import BenchFile
from hil.bench.limits import GainRange
from models.antenna import Antenna, Environment
from models.array_members import array_coupling
from models.errors import InputError
from models.files.antenna_file import solved_text
from models.files.digests import FileDigest
from models.files.python_file import PythonFile
from models.files.units import format_quantity, parse_frequency
from models.link import Link
from models.network import Network, fixed_antenna
from models.rectifier import Diode

# Relative. Tighter warns of every small retuning; looser misses a narrow-band antenna's detuning.
_FREQUENCY_TOLERANCE = 0.01
# A rough allowance for one reading's commands, in estimates of how long a reading takes.
_COMMANDS_S = 0.005


@dataclass(frozen=True, eq=False)
class BenchSpec:
    """`active_tx` and `active_rx` index the file's `[[tx]]` and `[[rx]]` tables.

    `link`, `tx_antennas`, `rx_antennas` and settings cover the active antennas only. `files` are
    the files of antennas and loads. `locks` are those that `reserved` holds, by instrument.
    `blueprint` is the simulator's truth. It has no type here, so the type checker refuses any use
    of it by a module that may not import `sims`. `tx_array` is all transmit pixel antennas as one
    network, if the file gives that. `digests` has every file that the bench file names and every
    module beside its drivers' files, as they were when it was read.
    """

    name: str
    path: Path | None
    directory: Path
    text: str
    files: tuple[Path, ...]
    file: BenchFile
    instruments: Mapping[str, InstrumentSpec]
    wiring: Wiring
    blueprint: object
    gains: GainRange
    frequency_hz: float
    tx_gain_db: float
    active_tx: tuple[int, ...]
    active_rx: tuple[int, ...]
    locks: Mapping[str, InstrumentLock] = field(default_factory=dict)
    simulation_warnings: tuple[str, ...] = ()
    tx_array: Antenna | None = None
    digests: Mapping[str, FileDigest] = field(default_factory=dict)

    @cached_property
    def link(self) -> Link:
        """The controller's model of the bench, from the bench file alone."""
        wiring = self.wiring
        whole = Link(
            tuple(map(self._model, wiring.tx)),
            tuple(map(self._model, wiring.rx)),
            self.diodes,
            wiring.combining,
            wiring.phase_bits,
            wiring.clocks if any(wiring.clocks) else (),
        )
        if self.tx_array is not None:
            mutual = array_coupling(self.tx_array.at(self.frequency_hz).z, whole)
            whole = replace(whole, mutual=mutual)
        return whole.subset(self.active_tx, self.active_rx)

    @property
    def diodes(self) -> tuple[Diode, ...]:
        """The nominal rectifiers, one for each of the file's outputs."""
        given = self.file.rectifier.arguments()
        return tuple(Diode(load_ohm=output.load_ohm, **given) for output in self.wiring.outputs)

    @cached_property
    def duties(self) -> dict[str, Duty]:
        """What is asked of each instrument that is wired to something."""
        duties = (self.wiring.duty(name, self.frequency_hz) for name in self.instruments)
        return {duty.name: duty for duty in duties if duty != Duty(duty.name, self.frequency_hz)}

    @property
    def simulated(self) -> bool:
        """Whether any part is simulated, in this process or by `hil serve`."""
        return self.file.virtual or bool(self.twins)

    @property
    def twins(self) -> tuple[str, ...]:
        """The wired instruments that are simulated in this process."""
        return tuple(name for name in self.duties if self.instruments[name].simulated)

    @property
    def all_twins(self) -> bool:
        """Such a bench runs on a virtual clock."""
        return len(self.twins) == len(self.duties)

    @property
    def has_hardware(self) -> bool:
        """Unlike `not simulated`, true of a bench that mixes real instruments with twins."""
        return not self.file.virtual and not self.all_twins

    @property
    def driver_files(self) -> dict[str, PythonFile]:
        """The user's own files that drivers come from, by the instrument's name."""
        return {name: i.code for name, i in self.instruments.items() if i.code}

    @property
    def environment(self) -> Environment:
        return self.file.antenna.environment

    @property
    def tx_antennas(self) -> tuple[Antenna | None, ...]:
        return tuple(self._tuned(self.wiring.tx[m].antenna) for m in self.active_tx)

    @property
    def rx_antennas(self) -> tuple[Antenna | None, ...]:
        return tuple(self._tuned(self.wiring.rx[n].antenna) for n in self.active_rx)

    @property
    def has_receivers(self) -> bool:
        return self.wiring.outputs[0].receiver is not None

    @property
    def max_tx_gain_db(self) -> float:
        return self.gains.highest_db

    @property
    def reading_time_s(self) -> float:
        """An estimate: the commands, the settling wait and the slowest meter's scan."""
        scans_s = [0.0]
        for name, duty in self.duties.items():
            options = self.instruments[name].options
            meter = options if isinstance(options, MeterOptions) else MeterOptions()
            scans_s.append(len(duty.meter_channels) * meter.reading_time_s)
        return _COMMANDS_S + self.file.settling_time + max(scans_s)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but probably not meant."""
        found = [
            f"the instrument {name} is not wired to anything, and is left as it is"
            for name in self.instruments
            if name not in self.duties
        ]
        for antenna in filter(None, self.tx_antennas + self.rx_antennas):
            solved_hz = antenna.frequency_hz or self.frequency_hz
            if abs(solved_hz / self.frequency_hz - 1) > _FREQUENCY_TOLERANCE:
                found.append(
                    f"the antenna was solved at {solved_text(antenna)} but the "
                    f"bench runs at {format_quantity(self.frequency_hz, 'Hz', 5)}"
                )
        for name in (tx.radio for tx in self.wiring.tx):
            if assumed := self.instruments[name].assumed_of_radio:
                found.append(
                    f"the driver of {name} does not state its ranges, so a Pluto's are assumed "
                    f"({', '.join(assumed)}): see TransmitterOptions in docs/writing-a-driver.md"
                )
        twins = self.twins
        if twins and not all(out.meter in twins for out in self.wiring.outputs):
            found.append(f"a real meter cannot sense what is simulated ({', '.join(twins)})")
        radios = [tx.radio for tx in self.wiring.tx if tx.radio not in twins]
        if radios and any(out.meter in twins for out in self.wiring.outputs):
            found.append(
                f"{radios[0]} is not simulated but a meter is, so max_dc_voltage cannot protect "
                "a real rectifier"
            )
        return tuple(dict.fromkeys([*found, *self.part_warnings, *self.simulation_warnings]))

    @property
    def part_warnings(self) -> tuple[str, ...]:
        """Those of `warnings` that concern the loads' files."""
        ends = self.wiring.tx + self.wiring.rx
        return tuple(dict.fromkeys(w for end in ends for w in end.part.warnings(self.frequency_hz)))

    def pin_name(self, end: Literal["tx", "rx"], antenna: int, switch: int) -> str:
        """Such as "board_a:7"; `antenna` counts the active antennas, as `link` does."""
        wired: End = (
            self.wiring.tx[self.active_tx[antenna]]
            if end == "tx"
            else self.wiring.rx[self.active_rx[antenna]]
        )
        return ", ".join(map(str, wired.controls_of(switch)))

    def derive(
        self,
        *,
        tx_gain_db: float | None = None,
        frequency_hz: float | None = None,
        tx: Sequence[int] | None = None,
        rx: Sequence[int] | None = None,
    ) -> "BenchSpec":
        """The same bench at another gain or frequency, or with only some of the file's antennas.

        The others are given weight 0 and open switches.
        """
        spec = self
        if tx_gain_db is not None:
            spec = replace(spec, tx_gain_db=self.gains.check(tx_gain_db))
        if frequency_hz is not None:
            spec = replace(spec, frequency_hz=parse_frequency(frequency_hz))
        if tx is not None:
            spec = replace(spec, active_tx=_subset("tx", tx, len(self.wiring.tx)))
        if rx is not None:
            spec = replace(spec, active_rx=_subset("rx", rx, len(self.wiring.rx)))
            if self.wiring.combining != "dc" and len(rx) < len(self.wiring.rx):
                raise InputError("receive antennas behind a combiner cannot be left out")
        return spec

    @cached_property
    def _antennas_here(self) -> dict[Antenna, Antenna]:
        wired = {end.antenna for end in self.wiring.tx + self.wiring.rx if end.antenna}
        return {antenna: antenna.at(self.frequency_hz) for antenna in wired}

    def _tuned(self, antenna: Antenna | None) -> Antenna | None:
        return antenna and self._antennas_here[antenna]

    def _model(self, end: End) -> Network:
        if (antenna := self._tuned(end.antenna)) is None:
            return fixed_antenna()
        model = antenna.pattern_model(
            environment=self.environment, switches=end.part.at(self.frequency_hz)
        )
        may_couple = len(self.wiring.tx) > 1 and any(end is tx for tx in self.wiring.tx)
        return replace(model, harmonics=antenna.harmonics) if may_couple else model


def _subset(end: str, chosen: Sequence[int], count: int) -> tuple[int, ...]:
    if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(range(count)):
        raise InputError(
            f"the active {end} antennas must be different numbers from 0 to {count - 1}, "
            f"not {list(chosen)}"
        )
    return tuple(sorted(chosen))
