"""Which instrument `hil serve` imitates for each one in a bench file."""

from dataclasses import dataclass, replace
from typing import Any

from drivers.ad5370 import CHANNELS, MAX_CHIPS, Ad5370Options
from drivers.options import BoardOptions, MeterOptions, TransmitterOptions
from drivers.registry import find_driver, is_built_in
from drivers.scpi_profile import ScpiProfile
from drivers.shift_register import MAX_OUTPUTS
from drivers.visa_line import visa_resource
from hil.bench.spec import BenchSpec
from models.errors import InputError
from models.files.toml_file import key_error, suggest
from sims.wire.ad936x import ONE_CHANNEL_BAND_HZ
from sims.wire.ad5370 import Ad5370Bank
from sims.wire.boards import NumatoBoard, ShiftRegisterBoard
from sims.wire.device import Device
from sims.wire.dialects import DIALECTS
from sims.wire.generator import Generator
from sims.wire.generator_dialects import GENERATORS
from sims.wire.iiod import Iiod
from sims.wire.meter import Meter
from sims.world import World

_NUMATO_SIZES = (8, 16, 32, 64, 128)
# Those of the AD5370's evaluation board. The lower has the finer steps.
_REFERENCES_V = (3.0, 5.0)
_COMMON_KEYS = {*TransmitterOptions.model_fields, *MeterOptions.model_fields}
# A pseudo-terminal refuses any framing but 8 bits without parity.
_NOT_SERVED = {"backend", "parity", "data_bits", "gpib_address"}
# Where a profile is not named after the model that stands in for it.
_PROFILE_MODELS = {"3446xA": "34465A", "3441xA": "34410A", "Keysight": "E4438C"}
_PROFILE_MODELS |= {"Rohde": "SMBV100B", "Rigol": "DSG830", "Siglent": "SSG3032X"}


@dataclass(frozen=True)
class Imitation:
    """`table` is the instrument's table in the served bench file, but for its address."""

    model: str
    device: Device
    table: dict[str, Any]
    vxi11: bool = False
    prologix: bool = False


def imitate(spec: BenchSpec, name: str, world: World) -> Imitation:
    duty, given = spec.duties[name], spec.file.instruments[name]
    roles = {
        _radio: duty.tx_channels + duty.rx_channels,
        _board: duty.pins,
        _bias_source: duty.bias_channels,
        _meter: duty.meter_channels,
    }
    makers = [make for make, used in roles.items() if used]
    try:
        if len(makers) > 1:
            raise InputError("no real instrument does all of its jobs: declare one for each")
        made = makers[0](spec, name, world)
    except InputError as error:
        raise key_error(spec.name, ("instruments", name), f"cannot be served: {error}") from error
    keys = set(find_driver(made.table["driver"]).options_type.model_fields) - _NOT_SERVED
    if not is_built_in(spec.instruments[name].driver):
        keys &= _COMMON_KEYS  # any other may mean something else to the user's driver
    kept = {key: value for key, value in given.items() if key in keys and key not in made.table}
    adapted = str(given.get("resource", "")).upper().startswith("PRLGX")
    return replace(made, table=made.table | kept, prologix=adapted and "resource" in keys)


def _model(spec: BenchSpec, name: str, known: tuple[str, ...], default: str) -> str:
    instrument = spec.instruments[name]
    model = (instrument.simulated and getattr(instrument.options, "model", None)) or default
    for candidate in known:
        if candidate.lower() == model.lower():
            return candidate
    raise InputError(f"the model {model!r:.60} is not known for its job; {suggest(model, known)}")


def _model_of_profile(spec: BenchSpec, name: str) -> str:
    """Empty unless the bench file names a bundled profile."""
    profile = getattr(spec.instruments[name].options, "profile", None)
    like = profile.like if isinstance(profile, ScpiProfile) else ""
    return _PROFILE_MODELS.get(like, like)


def _radio(spec: BenchSpec, name: str, world: World) -> Imitation:
    duty, instrument = spec.duties[name], spec.instruments[name]
    highest, radio = max(duty.tx_channels + duty.rx_channels), instrument.radio
    plain = not highest and ONE_CHANNEL_BAND_HZ[0] <= duty.frequency_hz <= ONE_CHANNEL_BAND_HZ[1]
    default = "pluto" if plain else "pluto-2r2t"
    lone = duty.tx_channels == (0,) and not duty.rx_channels
    if lone and not instrument.simulated and instrument.driver != "pluto":
        default = _model_of_profile(spec, name) or "SMBV100B"
    model = _model(spec, name, ("pluto", "pluto-2r2t", *GENERATORS), default)
    if model in GENERATORS:
        if not lone:
            raise InputError("a signal generator transmits on channel 0, and receives nothing")
        return _generator(model, radio, name, world)
    if highest > 1:
        raise InputError("a Pluto has channels 0 and 1 only: use several with the same `clock`")
    if duty.tx_channels and spec.max_tx_gain_db > 0:
        raise InputError("a Pluto stands in for it, and has no gain above 0 dB: lower max_tx_gain")
    table: dict[str, Any] = {"driver": "pluto"}
    if not is_built_in(instrument.driver):
        table["full_power"] = radio.full_power
    on_usb = str(spec.file.instruments[name].get("uri", "")).startswith("usb:")
    return Imitation(model, Iiod(world, name, 1 if model == "pluto" else 2, on_usb), table)


def _generator(model: str, radio: TransmitterOptions, name: str, world: World) -> Imitation:
    """With as much of an amplifier as it takes to have the radio's gains."""
    lowest_dbm, highest_dbm = (radio.full_power + gain_db for gain_db in radio.gain_range_db)
    dialect = GENERATORS[model]
    amplifier_db = max(highest_dbm - dialect.levels_dbm[1], 0.0)
    table = {
        "driver": "scpi-generator",
        "backend": "@py",
        "full_power": radio.full_power,
        "amplifier_gain": amplifier_db,
        "min_level": max(lowest_dbm - amplifier_db, dialect.levels_dbm[0]),
        "max_level": highest_dbm - amplifier_db,
    }
    return Imitation(model, Generator(world, name, dialect, radio.full_power - amplifier_db), table)


def _board(spec: BenchSpec, name: str, world: World) -> Imitation:
    instrument, pins = spec.instruments[name], max(spec.duties[name].pins) + 1
    known = ("numato", "shift-register")
    options = instrument.options
    if isinstance(options, BoardOptions) and options.pins <= MAX_OUTPUTS:
        pins = options.pins
    default = instrument.driver if instrument.driver in known else known[pins > _NUMATO_SIZES[-1]]
    model = _model(spec, name, known, default)
    if pins > (most := _NUMATO_SIZES[-1] if model == "numato" else MAX_OUTPUTS):
        raise InputError(f"a {model} board has at most {most} pins")
    if model == "shift-register":
        return Imitation(model, ShiftRegisterBoard(world, name), {"driver": model, "pins": pins})
    pins = min(size for size in _NUMATO_SIZES if size >= pins)
    return Imitation(model, NumatoBoard(world, name, pins), {"driver": model, "pins": pins})


def _bias_source(spec: BenchSpec, name: str, world: World) -> Imitation:
    duty, options = spec.duties[name], spec.instruments[name].options
    model = _model(spec, name, ("ad5370",), "ad5370")
    if not isinstance(options, Ad5370Options):
        chips = min(max(duty.bias_channels) // CHANNELS + 1, MAX_CHIPS)
        options = Ad5370Options(port="served", chips=chips, reference=_REFERENCES_V[0])
        if max(highest_v for _, highest_v in duty.bias_limits_v) > options.highest_v:
            options = options.model_copy(update={"reference": _REFERENCES_V[1]})
    try:
        for channel, limits_v in zip(duty.bias_channels, duty.bias_limits_v, strict=True):
            options.check_channel(channel, limits_v)
    except ValueError as error:
        raise InputError(f"AD5370s stand in for it, and {error}") from error
    dacs = Ad5370Bank(world, name, options.chips, options.reference)
    table = {"driver": model, **options.model_dump(include={"chips", "reference", "supply"})}
    return Imitation(model, ShiftRegisterBoard(world, name, dacs), table)


def _meter(spec: BenchSpec, name: str, world: World) -> Imitation:
    given, channels = spec.file.instruments[name], spec.duties[name].meter_channels
    scanning = channels != (None,)
    default = _model_of_profile(spec, name) or ("DAQ970A" if scanning else "34465A")
    model = _model(spec, name, tuple(DIALECTS), default)
    if any(channel is not None and not (channel % 100 and channel < 1000) for channel in channels):
        raise InputError("a scanner's channels are 1, 2 and so on, or 101, 102 and so on")
    resource = visa_resource(str(given.get("resource", ""))).upper()
    meter = Meter(world, name, DIALECTS[model], resource.startswith("ASRL"))
    vxi11 = resource.startswith("TCPIP") and not resource.endswith("SOCKET")
    return Imitation(model, meter, {"driver": "scpi", "backend": "@py"}, vxi11)
