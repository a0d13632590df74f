"""From `[[tx]]` and `[[rx]]` tables to a wiring that is known to make sense."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from drivers import protocols
from drivers.options import BiasOptions, BoardOptions
from drivers.wiring import End, Output, Pin, PinGroup, Receive, Transmit, Wiring
from hil.bench.file.instruments import InstrumentSpec
from hil.bench.file.loads import Key, PartReader, load_table
from hil.bench.file.pins import parse_pins
from hil.bench.file.schema import BenchFile, EndTable, RxTable, TxTable
from models.antenna import Antenna, Sphere
from models.array_members import array_member
from models.errors import InputError
from models.files.antenna_file import bundled_antenna, load_antenna
from models.files.part_tables import SwitchTable, VaractorTable
from models.files.python_file import describe_exception
from models.files.toml_file import key_error, suggest
from models.loads import Load

TX_ARRAY: Key = ("antenna", "tx_array")
# Assumed where the file names no `load`. DC power is the voltage squared over the load.
_DEFAULT_LOAD_OHM = 5000.0
# Steps of under 0.1 degree. The number of states doubles with each pin.
_MAX_SHIFTER_BITS = 12
_ROLES: dict[str, type] = {
    "radio": protocols.Transmitter,
    "switch board": protocols.SwitchBank,
    "bias source": protocols.BiasSource,
    "meter": protocols.Voltmeter,
    "receiver": protocols.Receiver,
}


def _unused_antenna(switch_count: int) -> Antenna:
    """Holds the place of an antenna that a run left out, and so did not keep."""
    z = np.eye(switch_count + 1, dtype=np.complex128)
    e_oc, basis = np.ones((2, len(z)), dtype=np.complex128), np.eye(2, 1, dtype=np.complex128)
    return Antenna(z, e_oc, basis, Sphere(np.array([90.0]), np.zeros(1), e_oc, basis))


class WiringReader:
    """Each error names the file and the key. `antennas` holds every antenna read, by its file.

    With `kept`, a run's copies of its antennas by table, as ("tx", 0), and of its `TX_ARRAY`, no
    antenna file is read. That, or `lenient`, says that the bench has already run.
    """

    def __init__(
        self,
        file: BenchFile,
        instruments: Mapping[str, InstrumentSpec],
        source: str,
        kept: Mapping[Key, Antenna] | None = None,
        *,
        lenient: bool = False,
    ) -> None:
        self._file, self._instruments, self._source = file, instruments, source
        self._claims: dict[Hashable, Key] = {}
        self.parts = PartReader(source, file.frequency, lenient=lenient or kept is not None)
        self.kept = kept
        self.antennas: dict[Path | None, Antenna] = {}

    def read(self) -> Wiring:
        file = self._file
        for end in ("tx", "rx"):
            if file.antenna.array(end) is not None and len(self._pixel_tables(end)) < 2:
                problem = f"this needs two or more pixel antennas under [[{end}]]"
                raise self.error(("antenna", f"{end}_array"), problem)
        tx = tuple(self._transmit(("tx", m), table) for m, table in enumerate(file.tx))
        rx = tuple(self._receive(("rx", n), table) for n, table in enumerate(file.rx))
        self._check_shifters(rx)
        if file.combining == "dc":
            outputs = tuple(self._output(("rx", n), table) for n, table in enumerate(file.rx))
        else:
            outputs = (self._output(*self._combined()),)
        return Wiring(tx, rx, outputs, "fixed" if file.combining == "rf" else file.combining)

    def antenna(self, key: Key, path: Path | None) -> Antenna:
        if path not in self.antennas:
            try:
                self.antennas[path] = bundled_antenna() if path is None else load_antenna(path)
            except InputError as error:
                raise self.error(key, str(error)) from error
        return self.antennas[path]

    def tx_array(self) -> Antenna | None:
        if self.kept is not None:
            return self.kept.get(TX_ARRAY)
        path = self._file.antenna.tx_array
        return None if path is None else self.antenna(TX_ARRAY, path)

    def pins(self, key: Key, texts: Sequence[str]) -> tuple[Pin, ...]:
        try:
            return parse_pins(texts)
        except InputError as error:
            raise self.error(key, str(error)) from error

    def error(self, key: Key, problem: str) -> InputError:
        return key_error(self._source, key, problem)

    def _transmit(self, key: Key, table: TxTable) -> Transmit:
        radio = self._instrument((*key, "radio"), table.radio, "radio")
        self._claim((*key, "channel"), f"channel {table.channel} of {radio.name}")
        return Transmit(
            **vars(self._end(key, table)),
            radio=radio.name,
            channel=table.channel,
            clock=radio.clock,
        )

    def _receive(self, key: Key, table: RxTable) -> Receive:
        end = self._end(key, table)
        pins = self._claim_pins((*key, "phase_shifter"), table.phase_shifter or ())
        return Receive(
            **vars(end), shifter=PinGroup(pins, int(table.phase_shifter_level == "high"))
        )

    def _end(self, key: Key, table: EndTable) -> End:
        self._check_keys(key, table)
        if table.switches is None and table.varactors is None:
            return End(None, PinGroup())
        blamed, loads = load_table(self._file, key, table)
        part = self.parts.part(blamed, loads)
        if self.kept is not None:
            antenna = self.kept.get(key) or _unused_antenna(self._ports(key, table)[1])
        elif self._file.antenna.array(str(key[0])) is not None:
            antenna = self._member(key, table)
        elif table.antenna is not None:
            antenna = self.antenna((*key, "antenna"), table.antenna)
        else:
            antenna = self.antenna(("antenna", "file"), self._file.antenna.file)
        ports = antenna.switch_count
        if isinstance(loads, VaractorTable):
            channels = self._claim_channels((*key, "varactors"), table.varactors or (), ports)
            limits_v = loads.min_bias or 0.0, loads.max_bias or 0.0
            for channel in channels:
                self._check_channel((*key, "varactors"), channel, limits_v)
            return End(antenna, PinGroup(), part=part, biases=channels, bias_limits_v=limits_v)
        pins = self._claim_pins((*key, "switches"), table.switches or ())
        load = part.at(self._file.frequency)
        each = load.pins_per_port
        if len(pins) != each * ports:
            problem = f"{len(pins)} pins are given but the antenna has {ports} switches"
            if not load.on_off:
                problem += f" of {2**each} states, which take {each * ports}"
            raise self.error((*key, "switches"), problem)
        if not load.on_off:
            if table.closed_level is not None:
                raise self.error(
                    (*key, "closed_level"), "a state's pins are high for 1: reorder `states`"
                )
            return End(antenna, PinGroup(pins), part=part)
        closed_level = table.closed_level or self._file.antenna.closed_level
        return End(antenna, PinGroup(pins, one_level=int(closed_level == "low")), part=part)

    def _ports(self, key: Key, table: EndTable) -> tuple[Load, int]:
        """A pixel antenna's load, and how many ports its pins or channels are for."""
        load = self.parts.part(*load_table(self._file, key, table)).at(self._file.frequency)
        name = "switches" if table.switches else "varactors"
        count = len(self.pins((*key, name), table.switches or table.varactors or ()))
        return load, count // (load.pins_per_port if table.switches else 1)

    def _pixel_tables(self, end: str) -> dict[Key, EndTable]:
        tables: Sequence[EndTable] = getattr(self._file, end)
        return {(end, n): t for n, t in enumerate(tables) if t.switches or t.varactors}

    def _member(self, key: Key, table: EndTable) -> Antenna:
        end = str(key[0])
        name, path, tables = f"{end}_array", self._file.antenna.array(end), self._pixel_tables(end)
        if table.antenna is not None:
            problem = f"{name} under [antenna] already says what this antenna is: keep one"
            raise self.error((*key, "antenna"), problem)
        array = self.antenna(("antenna", name), path)
        loads, counts = zip(*(self._ports(*pair) for pair in tables.items()), strict=True)
        if len(array.z) != (needed := sum(counts) + len(counts)):
            raise self.error(
                ("antenna", name),
                f"this network has {len(array.z)} ports, but the pixel antennas under [[{end}]] "
                f"have {needed}: a feed each, and {' and '.join(map(str, counts))} switches",
            )
        try:
            return array_member(array, loads, counts, list(tables).index(key), parked=end == "rx")
        except np.linalg.LinAlgError as error:
            raise self.error(("antenna", name), "this network cannot be solved") from error

    def _check_keys(self, key: Key, table: EndTable) -> None:
        """Refuse what describes a load that the antenna does not have."""
        given = table.model_fields_set
        if table.switches is not None and table.varactors is not None:
            raise self.error((*key, "varactors"), "an antenna has either switches or varactors")
        if table.switches is None and table.varactors is None and table.antenna is not None:
            raise self.error((*key, "switches"), "an antenna file needs its switches' pins")
        if table.varactors is None and "varactor" in given:
            raise self.error(
                (*key, "varactor"), 'this needs channels, as in varactors = "dac:0-38"'
            )
        for name in SwitchTable.model_fields if table.switches is None else ():
            if name in given:
                raise self.error((*key, name), 'this needs pins, as in switches = "board:0-38"')

    def _claim_channels(self, key: Key, texts: Sequence[str], ports: int) -> tuple[Pin, ...]:
        channels = self.pins(key, texts)
        for source in dict.fromkeys(channel.board for channel in channels):
            self._instrument(key, source, "bias source")
        for channel in channels:
            self._claim(key, f"bias channel {channel}")
        if len(channels) != ports:
            problem = f"{len(channels)} channels are given but the antenna has {ports} ports"
            raise self.error(key, problem)
        return channels

    def _check_channel(self, key: Key, channel: Pin, limits_v: tuple[float, float]) -> None:
        source = self._instruments[channel.board]
        try:
            if isinstance(source.options, BiasOptions):
                source.options.check_channel(channel.number, limits_v)
        except ValueError as error:
            raise self.error(key, f"{source.name}: {error}") from error
        except Exception as error:
            problem = describe_exception(error, source.code.path if source.code else None)
            raise self.error(key, problem) from error

    def _output(self, key: Key, table: RxTable) -> Output:
        if table.meter is None:
            raise self.error((*key, "meter"), "this key is required")
        meter = self._instrument((*key, "meter"), table.meter, "meter").name
        if table.channel is None:
            self._claim((*key, "meter"), meter, "; on a scanner, give each [[rx]] its `channel`")
        else:
            self._claim((*key, "channel"), f"input {table.channel} of {meter}")
        scanned = {rx.channel is not None for rx in self._file.rx if rx.meter == meter}
        if len(scanned) > 1 and self._file.combining == "dc":
            raise self.error((*key, "channel"), f"give a channel for every use of {meter}")
        clock = None
        if table.receiver is not None:
            clock = self._instrument((*key, "receiver"), table.receiver, "receiver").clock
            what = f"receive channel {table.receiver_channel} of {table.receiver}"
            self._claim((*key, "receiver_channel"), what)
        elif self._file.combining == "dc" and any(rx.receiver for rx in self._file.rx):
            raise self.error((*key, "receiver"), "give every [[rx]] a receiver, or none")
        load_ohm = table.load or _DEFAULT_LOAD_OHM
        return Output(load_ohm, meter, table.channel, table.receiver, table.receiver_channel, clock)

    def _combined(self) -> tuple[Key, RxTable]:
        """A combiner's one rectifier, described in any of the `[[rx]]` tables."""
        merged: dict[str, object] = {}
        for n, table in enumerate(self._file.rx):
            for name in ("meter", "channel", "load", "receiver", "receiver_channel"):
                value = getattr(table, name)
                if name in table.model_fields_set and merged.setdefault(name, value) != value:
                    problem = f'combining = "{self._file.combining}" has one rectifier, so every'
                    raise self.error(("rx", n, name), f"{problem} [[rx]] must agree on its {name}")
        first = next((n for n, table in enumerate(self._file.rx) if table.meter), 0)
        return ("rx", first), RxTable().model_copy(update=merged)

    def _check_shifters(self, rx: Sequence[Receive]) -> None:
        counts = [len(end.shifter.pins) for end in rx]
        for n, count in enumerate(counts):
            key = ("rx", n, "phase_shifter")
            if self._file.combining != "analog":
                if count:
                    raise self.error(key, 'phase shifters need combining = "analog"')
            elif count > _MAX_SHIFTER_BITS:
                raise self.error(key, f"a phase shifter has at most {_MAX_SHIFTER_BITS} pins")
            elif not count and (0 in counts[:n] or not any(counts)):
                problem = 'analog combining needs the pins of a phase shifter, as in "board:40-43"'
                raise self.error(key, f"{problem}, on every [[rx]] but one")
            elif count not in (0, max(counts)):
                raise self.error(key, "all phase shifters must have the same number of pins")

    def _claim_pins(self, key: Key, texts: Sequence[str]) -> tuple[Pin, ...]:
        pins = self.pins(key, texts)
        for board in dict.fromkeys(pin.board for pin in pins):
            options = self._instrument(key, board, "switch board").options
            highest = max(pin.number for pin in pins if pin.board == board)
            count = (options if isinstance(options, BoardOptions) else BoardOptions()).pins
            if highest >= count:
                raise self.error(key, f"{board} has pins 0 to {count - 1}, so no pin {highest}")
        for pin in pins:
            self._claim(key, f"pin {pin}")
        return pins

    def _claim(self, key: Key, what: str, hint: str = "") -> None:
        if what in self._claims:
            end, index, name = self._claims[what]
            raise self.error(key, f"{what} is used twice: also in {end}[{index}].{name}{hint}")
        self._claims[what] = key

    def _instrument(self, key: Key, name: str, role: str) -> InstrumentSpec:
        if name not in self._instruments:
            hint = suggest(name, self._instruments)
            raise self.error(key, f"there is no instrument {name!r:.60}; {hint}")
        instrument = self._instruments[name]
        if not issubclass(instrument.driver_type, _ROLES[role]):
            problem = f"{name} (driver {instrument.driver!r}) cannot be a {role}"
            if instrument.code:
                needed = (method for method in dir(_ROLES[role]) if not method.startswith("_"))
                lacking = (m for m in needed if getattr(instrument.driver_type, m, None) is None)
                problem += f": it lacks {', '.join(lacking)}"
            raise self.error(key, problem)
        return instrument
