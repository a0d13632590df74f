"""The order of the checks, and those that need no RF."""

import logging
import warnings
from collections.abc import Iterator

from drivers.errors import (
    BenchFault,
    InstrumentBusy,
    Muted,
    Refused,
    RfStateUnknown,
    SafetyTrip,
    SetupFault,
)
from drivers.libraries import load, remedy, version
from hil.bench import BenchSpec, open_bench
from hil.bench.model import bench_model
from hil.bench.opening import identify
from hil.doctor.check import Check
from hil.doctor.probe import Probe
from hil.doctor.rf import rf_checks, zero_checks
from hil.runs.control import Control

_log = logging.getLogger(__name__)

_CONNECTION_REMEDIES = {
    "pluto": "Check the radio's cable and `uri`, give it 20 s to start, and close other programs "
    "that use it. `iio_info -u URI` should list it. Prefer an ip: address to a usb: one.",
    "numato": "Check the cable, `port` and `pins`, and close any serial monitor.",
    "shift-register": "Check the cable and `port`, close any serial monitor, and upload "
    "drivers/firmware/shift_register.",
    "ad5370": "Check the cable and `port`, close any serial monitor, and upload "
    "drivers/firmware/shift_register. If a chip does not read back, check `chips`, its supplies "
    "and ground, and its SYNC, SCLK, SDI and SDO wires.",
    "scpi": "Check the cable and `resource`, and that no other program holds the meter. On RS-232, "
    "match `baud`, `data_bits`, `parity`, `stop_bits` and `flow_control` to its menu: a 34401A "
    "may be set to 7 bits and even parity. If it identifies itself but does not measure, give it "
    "a `profile`.",
    "scpi-generator": "Check the cable and `resource`, and close other programs that use it. "
    "If it identifies itself but refuses a command, give it a `profile`.",
}
_ANY_CONNECTION = "Check its power, its cable and its address."


def examine(
    spec: BenchSpec, *, transmit: bool = True, seed: int = 0, control: Control | None = None
) -> Iterator[Check]:
    """Each check as it is made. Only the addresses in the bench file are contacted.

    The radios are on only if `transmit`, within the limits, and never while a check is yielded.
    Nothing is stored. `seed` makes the world of a simulated bench. Pausing or stopping `control`
    mutes the radios at once and ends the checks.
    """
    for check in _checks(spec, transmit, seed, control):
        _log.info("%s %s: %s, %s", check.subject, check.name, check.status, check.detail)
        yield check


def _checks(spec: BenchSpec, transmit: bool, seed: int, control: Control | None) -> Iterator[Check]:
    usable = {}
    yield from _file_checks(spec)
    libraries = {name: _libraries(spec, name) for name in spec.duties}
    for library in dict.fromkeys(library for needed in libraries.values() for library in needed):
        yield (check := _library_check(library))
        usable[library] = check.status == "ok"
    ready = True
    for name, needed in libraries.items():
        checks = [Check(name, "identity", "skipped", "its library does not load")]
        if all(usable[library] for library in needed):
            checks = _instrument_checks(spec, name)
        ready &= checks[0].status == "ok"
        yield from checks
    if ready:
        yield from _measured_checks(spec, transmit, seed, control or Control())
    else:
        yield Check("bench", "readings", "skipped", "they need every instrument")


def _file_checks(spec: BenchSpec) -> Iterator[Check]:
    wiring = spec.wiring
    size = f"{len(wiring.tx)} x {len(wiring.rx)}, {spec.file.combining} combining"
    simulated = ", simulated" * spec.simulated
    yield Check("bench", "file", "ok", f"{size}, transmit gain {spec.tx_gain_db:g} dB{simulated}")
    for warning in spec.warnings:
        yield Check("bench", "file", "warning", warning, "Edit the file, unless this is meant.")
    if spec.file.limits.max_dc_voltage is None:
        detail = "without max_dc_voltage there is no ramp and no trip"
        yield Check("bench", "limits", "warning", detail, "Set it under [limits].")
    model = bench_model(spec)
    if names := ", ".join(file.name for file in model.calibrations):
        yield Check("bench", "calibration", "ok", f"runs use {names}")
    for warning in model.warnings:
        yield Check("bench", "calibration", "warning", warning, "See docs/calibration.md.")


def _libraries(spec: BenchSpec, name: str) -> tuple[str, ...]:
    return tuple(getattr(spec.instruments[name].driver_type, "libraries", ()))


def _library_check(name: str) -> Check:
    try:
        load(name)
    except SetupFault as fault:
        return Check(
            name, "library", "failed", str(fault.__cause__), f"To mend it, {remedy(name)}."
        )
    return Check(name, "library", "ok", version(name))


def _instrument_checks(spec: BenchSpec, name: str) -> list[Check]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            first = Check(name, "identity", "ok", identify(spec, name))
        except BenchFault as fault:
            usual = _CONNECTION_REMEDIES.get(spec.instruments[name].driver, _ANY_CONNECTION)
            detail = _with_notes(fault).removeprefix(f"{name}: ")
            first = Check(name, "identity", "failed", detail, _remedy(fault, usual))
    advice = "It can be used as it is; docs/instruments.md has its options."
    said = dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning)
    return [first, *(Check(name, "set-up", "warning", message, advice) for message in said)]


def _measured_checks(spec: BenchSpec, transmit: bool, seed: int, control: Control) -> list[Check]:
    checks: list[Check] = []
    calibrated_s = bench_model(spec).settling_s

    def reconnected(sentence: str) -> None:
        advice = "Runs survive this, but check the cable, or raise the instrument's `timeout`."
        checks.append(Check("bench", "link", "warning", sentence, advice))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # each instrument's were reported
            opening = open_bench(spec, seed, notify=reconnected, transmit=transmit)
            with opening as bench, control.attached(bench):
                bench.settling_s = max(bench.settling_s, calibrated_s)  # as in a run
                probe = Probe(bench)
                checks += zero_checks(probe)
                skipped = [Check("bench", "RF paths", "skipped", "the radios were left muted")]
                for check in rf_checks(probe) if transmit else skipped:
                    checks.append(check)
    except Muted:
        checks.append(Check("bench", "RF paths", "skipped", "the operator muted the radios"))
    except BenchFault as fault:
        detail = _with_notes(fault)
        checks.append(Check("bench", "readings", "failed", detail, _remedy(fault, _ANY_CONNECTION)))
    return checks


def _with_notes(fault: BenchFault) -> str:
    return " ".join([str(fault), *getattr(fault, "__notes__", ())])


def _remedy(fault: BenchFault, usual: str) -> str:
    if isinstance(fault, RfStateUnknown) or hasattr(fault, "__notes__"):
        return "Switch the transmitter off by hand now, then check its cable."
    if isinstance(fault, SafetyTrip):
        return "Lower `tx_gain` or move the antennas apart; after an overload, raise `range`."
    if isinstance(fault, InstrumentBusy):
        return "Wait for that process, or stop it. `hil safe` mutes its radios and ends its run."
    if isinstance(fault, Refused):
        return "It answers, but will not take that value: close other programs, and restart it."
    if isinstance(fault, SetupFault):
        return "Correct the instrument or its table in the bench file, as the message says."
    return usual
