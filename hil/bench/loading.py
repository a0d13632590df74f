"""Reading bench files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from hil.bench.assembly.blueprint import SimulatedBenchFile, with_blueprint
from hil.bench.assembly.twins import driver_or_twin, driver_without_code
from hil.bench.file.instruments import InstrumentSpec, read_instruments
from hil.bench.file.loads import Key
from hil.bench.file.schema import BenchFile, Version
from hil.bench.file.wiring import WiringReader
from hil.bench.limits import GainRange
from hil.bench.spec import BenchSpec
from models.antenna import Antenna
from models.errors import InputError
from models.files.digests import file_digests
from models.files.neighbours import Neighbours
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import key_error, suggest, toml_table, validate

_DEMOS = {"binary": "demo.toml", "states": "demo-states.toml", "continuous": "demo-continuous.toml"}
DEMO_TEXT = files("hil.bench").joinpath("demo.toml").read_text(encoding="utf-8")

# Where the file gives neither gain nor limit: a Pluto's gain at power-up, short of full power.
_DEFAULT_GAIN_DB = -10.0


def load_bench(path: Path | str, *, lenient: bool = False) -> BenchSpec:
    """The bench that a file describes. A bad one raises `InputError`, naming file and key.

    `lenient` lets a stored run go on with Touchstone files that show no two-terminal part.
    """
    whole, text = Path(path).absolute(), read_text(path, MEGABYTE)
    return replace(parse_bench(text, whole.parent, str(path), lenient=lenient), path=whole)


def demo_bench(coding: str = "binary") -> BenchSpec:
    """Simulated: two transmit pixel antennas on one radio, and one receive pixel antenna.

    Their ports have ideal switches ("binary"), four "states", or varactors ("continuous").
    """
    return parse_bench(demo_text(coding), Path(), "demo")


def demo_text(coding: str) -> str:
    if coding not in _DEMOS:
        raise InputError(f"there is no coding {coding!r:.40}; {suggest(coding, _DEMOS)}")
    return files("hil.bench").joinpath(_DEMOS[coding]).read_text(encoding="utf-8")


def parse_bench(
    text: str,
    directory: Path | str = ".",
    name: str = "bench",
    *,
    run_code: bool = True,
    antennas: Mapping[Key, Antenna] | None = None,
    lenient: bool = False,
) -> BenchSpec:
    """`load_bench` for text. Paths are taken from `directory`, and errors name `name`.

    Without `run_code`, driver files are left unread, and the bench cannot be opened. Nor can it
    with `antennas`, a run's copies by table, such as ("tx", 0), in place of their files.
    """
    directory, table = Path(directory).absolute(), toml_table(text, name)
    validate(table, Version, name)
    file = validate(table, SimulatedBenchFile, name, directory)
    find = driver_or_twin if run_code else driver_without_code
    instruments = read_instruments(file.instruments, name, directory, find)
    digests = file_digests(file)
    for instrument in instruments.values():
        if code := instrument.code:
            imported = Neighbours.of(code.path, code.source)
            digests |= imported.digests(f"instruments.{instrument.name}.driver/")
    reader = WiringReader(file, instruments, name, antennas, lenient=lenient)
    wiring = reader.read()
    gains, gain_db = _gains(file, [instruments[tx.radio] for tx in wiring.tx], name)
    if file.antenna.environment == "sphere" and not all(a.sphere for a in reader.antennas.values()):
        problem = 'the antenna holds only the azimuth cut: use "planar"'
        raise key_error(name, ("antenna", "environment"), problem)
    spec = BenchSpec(
        name=name,
        path=None,
        directory=directory,
        text=text,
        files=(),
        file=file,
        instruments=instruments,
        wiring=wiring,
        blueprint=None,
        gains=gains,
        frequency_hz=file.frequency,
        tx_gain_db=gain_db,
        active_tx=tuple(range(len(wiring.tx))),
        active_rx=tuple(range(len(wiring.rx))),
        tx_array=reader.tx_array(),
        digests=digests,
    )
    spec = with_blueprint(spec, file, reader)
    return replace(spec, files=(*filter(None, reader.antennas), *reader.parts.files))


def _gains(file: BenchFile, radios: Sequence[InstrumentSpec], name: str) -> tuple[GainRange, float]:
    limits = file.limits
    if limits.max_tx_gain is None and not all(radio.simulated for radio in radios):
        problem = 'this key is required for a real radio, as in max_tx_gain = "-10 dB"'
        raise key_error(name, ("limits", "max_tx_gain"), problem)
    gains = GainRange.of([radio.radio for radio in radios], limits)
    top_db = min(radio.radio.gain_range_db[1] for radio in radios)
    if limits.max_tx_gain is not None and not gains.lowest_db <= limits.max_tx_gain <= top_db:
        problem = f"the radio's gain runs from {gains.lowest_db:g} to {top_db:g} dB"
        raise key_error(name, ("limits", "max_tx_gain"), f"{problem}, not {limits.max_tx_gain:g}")
    if gains.highest_db < gains.lowest_db:
        raise key_error(name, ("limits", "max_total_power"), "no gain of the radio is this low")
    if file.tx_gain is None:
        unlimited = limits.max_tx_gain is None and limits.max_total_power is None
        return gains, _DEFAULT_GAIN_DB if unlimited else gains.highest_db
    try:
        return gains, gains.check(file.tx_gain)
    except InputError as error:
        raise key_error(name, ("tx_gain",), str(error)) from error
