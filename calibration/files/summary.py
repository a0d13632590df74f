"""A calibration in words: a labelled line for each thing measured, and what needs attention."""

import math
from collections.abc import Iterator, Sequence

from calibration.files.records import (
    AntennaEntry,
    BuildEntry,
    ChannelEntry,
    FaultEntry,
    LoadEntry,
    LoadFaultEntry,
    NetworkRecord,
    Record,
    RectifierEntry,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from models.files.units import format_impedance, format_quantity

# What the faults of a pin are called where it drives a switch.
OF_SWITCHES = {"stuck low": "stuck closed", "stuck high": "stuck open"}
_UNMEASURED = "too weak to measure"
# More impedances than this do not fit on a line.
_MOST_SHOWN = 4


def findings(record: Record) -> Iterator[tuple[str, str]]:
    if isinstance(record, SwitchRecord):
        for name, antenna in named_antennas(record):
            if isinstance(antenna, LoadEntry):
                noun = "varactors" if antenna.biases_v else "states"
                values = impedances_text(antenna.typical, antenna.biases_v)
            else:
                noun, values = "switches", f"on {_ohms(antenna.z_on)}, off {_ohms(antenna.z_off)}"
            yield f"{name} {noun}", f"{values}; residual {antenna.residual:.1%}"
            if antenna.build and not record.networks:
                yield f"{name} build", _build(antenna.build, record.conditions.frequency_hz)
            for text in fault_texts(antenna):
                yield f"{name} fault", text
    elif isinstance(record, RectifierRecord):
        for n, rectifier in enumerate(record.rectifiers):
            yield f"Rectifier {n}", _UNMEASURED if rectifier is None else _curve(rectifier)
            if rectifier is not None:
                yield f"Rectifier {n} sweep", _sweep(rectifier)
                if rectifier.drift is not None:
                    moved = f"the power drifted by {rectifier.drift:.1%} rms"
                    yield f"Rectifier {n} room", f"{moved}, which reference readings took out"
                offset, noise = (_volts(v) for v in (rectifier.offset_v, rectifier.noise_v))
                yield f"Rectifier {n} meter", f"offset {offset}, noise under {noise}"
    elif isinstance(record, TransmitterRecord):
        for m, channel in enumerate(record.channels):
            yield f"TX {m} channel", _UNMEASURED if channel is None else _channel(m, channel)
        if (settling := record.settling) is not None:
            extent = "or less, as far as the meter's noise shows"
            if not settling.settling_s:
                extent = "(readings need no wait)"
            elif constant_s := settling.time_constant_s:
                extent = f"to 0.1 % (time constant {format_quantity(constant_s, 's')})"
            yield "Settling", f"{format_quantity(settling.settling_s, 's')} {extent}"
    elif isinstance(record, NetworkRecord):
        yield from _networks(record)


def named_antennas(record: SwitchRecord) -> list[tuple[str, AntennaEntry | LoadEntry]]:
    ends = {"TX": record.entries("tx"), "RX": record.entries("rx")}
    return [(f"{end} {i}", antenna) for end in ends for i, antenna in ends[end].items()]


def impedances_text(z: Sequence[complex], biases_v: Sequence[float] | None) -> str:
    """A load in a line: all of a few states, or else the first, the middle and the last."""
    if not biases_v and len(z) <= _MOST_SHOWN:
        return ", ".join(map(_ohms, z))
    return ", ".join(
        f"{_ohms(z[k])} " + (f"at {biases_v[k]:.3g} V" if biases_v else f"in state {k}")
        for k in dict.fromkeys((0, len(z) // 2, len(z) - 1))
    )


def fault_texts(antenna: AntennaEntry | LoadEntry) -> list[str]:
    if isinstance(antenna, LoadEntry):
        return [load_fault_text(antenna, fault) for fault in antenna.faults]
    return [fault_text(antenna, fault) for fault in antenna.faults]


def load_fault_text(antenna: LoadEntry, fault: LoadFaultEntry) -> str:
    noun = "channel" if antenna.biases_v else "pin"

    def named(controls: Sequence[str]) -> str:
        return f"{noun}{'s' * (len(controls) > 1)} {' and '.join(controls)}"

    if len(fault.ports) > 2 and fault.kind == "inverted":
        return "its pins are inverted: list `states` in the opposite order"
    if len(fault.ports) > 2:
        return "its ports take their most significant pin first: list each port's pins in reverse"
    ports = " and ".join(f"port {q} ({named(antenna.ports[q].controls)})" for q in fault.ports)
    if fault.kind == "dead channel":
        return f"{named(fault.controls)} is dead: port {fault.ports[0]} does not follow its bias"
    if fault.kind == "dead":
        return f"{ports} is dead: it stays an open circuit"
    if len(fault.ports) > 1 and fault.kind == "swapped":
        return f"{ports} are swapped"
    verb = "is" if len(fault.controls) == 1 else "are"
    return f"{named(fault.controls)} of port {fault.ports[0]} {verb} {fault.kind}"


def fault_text(antenna: AntennaEntry, fault: FaultEntry) -> str:
    if fault.kind == "inverted" and len(fault.pins) > len(antenna.pins) / 2:
        level = "low" if antenna.closed_level == "high" else "high"
        return f'the polarity of its switches is inverted: set closed_level = "{level}"'
    pairs = zip(fault.switches, fault.pins, strict=True)
    named = [f"switch {switch} (pin {pin})" for switch, pin in pairs]
    listed = " and ".join(filter(None, (", ".join(named[:-1]), *named[-1:])))
    return f"{listed} {'is' if len(named) == 1 else 'are'} {fault.kind}"


def _networks(record: NetworkRecord) -> Iterator[tuple[str, str]]:
    for end, entries in {"TX": record.entries("tx"), "RX": record.entries("rx")}.items():
        for n, entry in entries.items():
            level = "does not show" if entry.cable_db is None else f"at {entry.cable_db:z.0f} dB"
            build = _build(entry.build, record.conditions.frequency_hz)
            yield f"{end} {n} antenna", f"{build}; cable's radiation {level}"
    for pair in record.mutual:
        if pair.tx[0] < pair.tx[1]:
            yield "TX {} and {}".format(*pair.tx), f"feeds coupled at {pair.feeds_db:z.0f} dB"
    errors = f"{record.error_before:.1%} before, {record.error_after:.1%} after"
    fitted = ", ".join(record.details) or "nothing"
    yield "Prediction error", f"{errors}, on held-out readings; fitted: {fitted}"


def _build(build: BuildEntry, frequency_hz: float) -> str:
    omega = 2 * math.pi * frequency_hz
    series_nh = 1e9 * build.series_reactance_ohm / omega
    shunt_pf = 1e12 * build.shunt_susceptance_s / omega
    return f"size {100 * build.size:+z.1f} %, connector {series_nh:z.2f} nH and {shunt_pf:z.2f} pF"


def _curve(entry: RectifierEntry) -> str:
    if entry.diode is None:
        return f"a table, since no diode law fits; residual {entry.residual:.2%}"
    diode = entry.diode
    values = [f"Is {format_quantity(diode.saturation_a, 'A')}", f"n {diode.ideality:.2f}"]
    if diode.series_ohm:
        values.append(f"Rs {format_quantity(diode.series_ohm, 'ohm')}")
    if diode.breakdown_v:
        values.append(f"breakdown {_volts(diode.breakdown_v)}")
    if entry.absolute:
        values.append(f"coupling {diode.coupling_db:+z.1f} dB")
    return f"diode law with {', '.join(values)}; residual {entry.residual:.2%}"


def _sweep(entry: RectifierEntry) -> str:
    volts, powers_w = entry.sweep.volts, entry.sweep.rf_power_w
    low_dbm, high_dbm = (10 * math.log10(power_w) + 30 for power_w in (powers_w[0], powers_w[-1]))
    span = f"{_volts(min(volts))} to {_volts(max(volts))}"
    if entry.peak_efficiency is None:
        return f"{span} over {high_dbm - low_dbm:.0f} dB; absolute power needs --power-meter"
    efficiency = f"efficiency up to {100 * entry.peak_efficiency:.3g} %"
    return f"{span} for {low_dbm:.1f} to {high_dbm:.1f} dBm; {efficiency}"


def _channel(m: int, entry: ChannelEntry) -> str:
    parts = []
    if m != entry.reference and entry.gain_db is not None:
        relation = f"{entry.gain_db:+z.2f} dB at {entry.phase_deg:+z.1f} deg"
        parts.append(f"{relation} from TX {entry.reference}, path included")
    if entry.leakage_db is None:
        parts.append(f"leakage under {entry.leakage_floor_db:.0f} dB")
    else:
        parts.append(f"leakage {entry.leakage_db:.0f} dB")
    if entry.compression_db is None:
        parts.append("compression not measured")
    elif entry.one_db_gain_db is None:
        parts.append(f"linear up to {max(entry.swept_gains_db):z.4g} dB of gain")
    else:
        parts.append(f"1 dB of compression at {entry.one_db_gain_db:z.1f} dB of gain")
    return "; ".join(parts)


def _ohms(z: complex) -> str:
    digits = 1 if abs(z) < 100 else 0
    return format_impedance(complex(round(z.real, digits) + 0.0, round(z.imag, digits)))


def _volts(volts: float) -> str:
    return format_quantity(volts, "V")
