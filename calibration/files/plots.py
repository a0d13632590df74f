"""A calibration's figure: what was measured, the fit, and the residuals."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator

from calibration.files.records import (
    AntennaEntry,
    LoadEntry,
    NetworkRecord,
    Record,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from calibration.files.summary import named_antennas
from models.arrays import Reals

_WIDTH_IN, _ROW_IN = 11.0, 3.0
# An open circuit is drawn at this reactance, so that it leaves room for the rest.
_OPEN_OHM = 1e4
_TICKS_OHM = (-1e4, -3e3, -1e3, -300, -100, 0, 100, 300, 1e3, 3e3, 1e4)


def plot_png(record: Record) -> bytes:
    figure = Figure(layout="constrained")
    if isinstance(record, SwitchRecord):
        _switches(figure, record)
    elif isinstance(record, RectifierRecord):
        _rectifiers(figure, record)
    elif isinstance(record, TransmitterRecord):
        _transmitter(figure, record)
    elif isinstance(record, NetworkRecord):
        _networks(figure, record)
    bench = "simulated bench, " if record.conditions.simulated else ""
    figure.suptitle(f"Calibration of the {record.part} ({bench}{record.created_utc[:10]})")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def _rows(figure: Figure, count: int) -> list[list[Axes]]:
    figure.set_size_inches(_WIDTH_IN, _ROW_IN * count + 0.6)
    return [list(row) for row in figure.subplots(count, 3, squeeze=False)]


def _switches(figure: Figure, record: SwitchRecord) -> None:
    antennas = named_antennas(record)
    for (name, antenna), row in zip(antennas, _rows(figure, len(antennas)), strict=True):
        fit, residuals, values = row
        measured, fitted = np.array(antenna.measured), np.array(antenna.fitted)
        fit.axline((0, 0), slope=1, color="0.6", linewidth=1)
        fit.plot(measured, fitted, ".")
        fit.set(title=name, xlabel="Measured amplitude", ylabel="Fitted amplitude")
        residuals.plot(100 * (fitted - measured) / np.sqrt(np.mean(measured**2)), ".")
        title = f"Residual {antenna.residual:.1%} rms"
        residuals.set(title=title, xlabel="Reading", ylabel="% of the rms amplitude")
        if isinstance(antenna, LoadEntry):
            _loads(values, antenna)
        else:
            _impedances(values, antenna)


def _loads(axes: Axes, antenna: LoadEntry) -> None:
    values = antenna.biases_v or range(len(antenna.stated))
    faulty = {q for fault in antenna.faults if len(fault.ports) <= 2 for q in fault.ports}
    labels = {False: "each port", True: "faulty"}
    for q, port in enumerate(antenna.ports):
        color, label = ("C3", 1.0) if q in faulty else ("C0", 0.3), labels.pop(q in faulty, None)
        reactances = np.clip(np.imag(port.z), -_OPEN_OHM, _OPEN_OHM)
        axes.plot(values, reactances, color=color, linewidth=0.8, label=label)
    stated = np.clip(np.imag(antenna.stated), -_OPEN_OHM, _OPEN_OHM)
    axes.plot(values, stated, "k--" if antenna.biases_v else "k_", ms=14, label="bench file")
    axes.set_yscale("asinh", linear_width=100)
    axes.yaxis.set_major_locator(FixedLocator(_TICKS_OHM))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(title="Varactors" if antenna.biases_v else "States", ylabel="Reactance (ohm)")
    axes.set_xlabel("Bias (V)" if antenna.biases_v else "State")
    axes.xaxis.set_major_locator(MaxNLocator(integer=not antenna.biases_v))


def _impedances(axes: Axes, antenna: AntennaEntry) -> None:
    high, low = np.abs([(pin.z_high, pin.z_low) for pin in antenna.pins]).T
    closed, opened = (high, low) if antenna.closed_level == "high" else (low, high)
    for sizes, marker, label in ((closed, "o", "told to close"), (opened, "x", "told to open")):
        axes.semilogy(np.clip(sizes, 0.1, 1e5), marker, markersize=4, label=label)
    faulty = {q for f in antenna.faults if len(f.switches) <= len(high) / 2 for q in f.switches}
    for switch in faulty:
        axes.axvspan(switch - 0.5, switch + 0.5, color="C3", alpha=0.25, linewidth=0)
    title = "Switches, with faults in red" if faulty else "Switches"
    axes.set(title=title, xlabel="Switch", ylabel="|Z| (ohm)")


def _rectifiers(figure: Figure, record: RectifierRecord) -> None:
    entries = {n: entry for n, entry in enumerate(record.rectifiers) if entry is not None}
    for (n, entry), row in zip(entries.items(), _rows(figure, len(entries)), strict=True):
        curve, residuals, efficiency = row
        powers_w, volts = np.array(entry.sweep.rf_power_w), np.array(entry.sweep.volts)
        fitted, dbm = np.array(entry.fitted_volts), _dbm(powers_w)
        curve.semilogy(dbm, fitted, color="C1", label="diode law" if entry.diode else "table")
        curve.semilogy(dbm, volts, ".", color="C0", label="sweep")
        curve.set(title=f"Rectifier {n}", ylabel="DC voltage")
        curve.yaxis.set_major_formatter(EngFormatter("V"))
        noise = 100 * entry.noise_v / fitted
        residuals.fill_between(dbm, -noise, noise, color="0.88", label="meter noise")
        residuals.plot(dbm, 100 * (fitted / volts - 1), ".")
        residuals.set(title=f"Residual {entry.residual:.2%} rms", ylabel="Fitted over measured (%)")
        efficiency.plot(dbm, 100 * volts**2 / entry.load_ohm / powers_w, ".-")
        efficiency.set(title="Efficiency" + ("" if entry.absolute else ", inferred"), ylabel="%")
        if entry.power_meter is not None:
            meter_w, meter_v = np.array(entry.power_meter.rf_power_w), entry.power_meter.volts
            curve.plot(_dbm(meter_w), meter_v, "k+", label="power meter")
            efficiency.plot(
                _dbm(meter_w), 100 * np.square(meter_v) / entry.load_ohm / meter_w, "k+"
            )
        for axes in row:
            axes.set_xlabel("RF input (dBm)" if entry.absolute else "RF input (dBm, inferred)")


def _transmitter(figure: Figure, record: TransmitterRecord) -> None:
    gain, leaks, decay = _rows(figure, 1)[0]
    channels = {m: channel for m, channel in enumerate(record.channels) if channel is not None}
    for m, channel in channels.items():
        label = f"TX {m}" if len(channels) <= 8 else None
        gain.plot(channel.swept_gains_db, channel.fitted_db, color=f"C{m}", linewidth=1)
        gain.plot(channel.swept_gains_db, channel.measured_db, "o", color=f"C{m}", label=label)
        leaks.plot(m, channel.leakage_floor_db, "_", color="0.4", markersize=24)
        if channel.leakage_db is not None:
            leaks.plot(m, channel.leakage_db, "o", color=f"C{m}")
    gain.set(title="Compression", xlabel="Transmit gain (dB)", ylabel="Output over linear (dB)")
    gain.set_ylim(min(gain.get_ylim()[0], -0.3), max(gain.get_ylim()[1], 0.1))
    leaks.set(title="Leakage, and the least that shows", xlabel="TX", ylabel="dB below weight 1")
    leaks.set(xticks=list(channels), xlim=(-0.5, len(record.channels) - 0.5))
    leaks.set_ylim(leaks.get_ylim()[0] - 5, leaks.get_ylim()[1] + 5)
    decay.set(title="Settling", xlabel="Wait after muting (ms)", ylabel="Share of the voltage left")
    if (settling := record.settling) is not None:
        delays_ms = 1e3 * np.array(settling.delays_s)
        decay.semilogy(delays_ms, np.maximum(settling.left, 1e-5), "o", label="measured")
        decay.plot(delays_ms[: len(settling.fitted)], settling.fitted, label="exponential")
        decay.axvline(1e3 * settling.settling_s, color="0.4", linestyle=":", label="settled")
        decay.set_ylim(5e-6, 2)


def _networks(figure: Figure, record: NetworkRecord) -> None:
    fit, residuals, stages = _rows(figure, 1)[0]
    measured = np.array(record.measured)
    fit.axline((0, 0), slope=1, color="0.6", linewidth=1)
    for label, predicted, color in (("before", record.before, "C1"), ("after", record.after, "C0")):
        fit.plot(measured, predicted, ".", color=color, label=label)
        misses = 100 * (np.array(predicted) - measured) / np.sqrt(np.mean(measured**2))
        residuals.plot(misses, ".", color=color)
    fit.set(title="Held-out readings", xlabel="Measured amplitude", ylabel="Predicted amplitude")
    title = f"Error {record.error_before:.1%} before, {record.error_after:.1%} after"
    residuals.set(title=title, xlabel="Held-out reading", ylabel="% of the rms amplitude")
    stages.bar(
        ["before", *(stage.detail for stage in record.stages)],
        100 * np.array([record.error_before, *(stage.error for stage in record.stages)]),
        color=["C1", *("C0" if stage.kept else "0.7" for stage in record.stages)],
    )
    stages.set(title="Each detail; grey is not kept", ylabel="Error (%)")


def _dbm(powers_w: Reals) -> Reals:
    dbm: Reals = 10 * np.log10(powers_w) + 30
    return dbm
