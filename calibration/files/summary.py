"""A calibration in words: a labelled line for each thing measured, and what needs attention."""

import math
from collections.abc import Iterator

from calibration.files.records import (
    AntennaEntry,
    ChannelEntry,
    FaultEntry,
    Record,
    RectifierEntry,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from models.files.units import format_impedance, format_quantity

_UNMEASURED = "too weak to measure"


def findings(record: Record) -> Iterator[tuple[str, str]]:
    if isinstance(record, SwitchRecord):
        for name, antenna in named_antennas(record):
            values = f"on {_ohms(antenna.z_on)}, off {_ohms(antenna.z_off)}"
            yield f"{name} switches", f"{values}; residual {antenna.residual:.1%}"
            for fault in antenna.faults:
                yield f"{name} fault", fault_text(antenna, fault)
    elif isinstance(record, RectifierRecord):
        for n, rectifier in enumerate(record.rectifiers):
            yield f"Rectifier {n}", _UNMEASURED if rectifier is None else _curve(rectifier)
            if rectifier is not None:
                yield f"Rectifier {n} sweep", _sweep(rectifier)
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


def named_antennas(record: SwitchRecord) -> list[tuple[str, AntennaEntry]]:
    ends = {"TX": record.tx, "RX": record.rx}
    return [(f"{end} {i}", a) for end in ends for i, a in enumerate(ends[end]) if a is not None]


def fault_text(antenna: AntennaEntry, fault: FaultEntry) -> str:
    if fault.kind == "inverted" and len(fault.pins) > len(antenna.pins) / 2:
        level = "low" if antenna.closed_level == "high" else "high"
        return f'the polarity of its switches is inverted: set closed_level = "{level}"'
    pairs = zip(fault.switches, fault.pins, strict=True)
    named = [f"switch {switch} (pin {pin})" for switch, pin in pairs]
    listed = " and ".join(filter(None, (", ".join(named[:-1]), *named[-1:])))
    return f"{listed} {'is' if len(named) == 1 else 'are'} {fault.kind}"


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
