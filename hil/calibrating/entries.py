"""From fits to the entries of calibration files."""

import cmath
import math
from typing import Any, cast

import numpy as np

from calibration.antenna.antenna_fit import AntennaFit
from calibration.antenna.build import Build
from calibration.antenna.load_prior import typical_port
from calibration.files.records import (
    AntennaEntry,
    BuildEntry,
    ChannelEntry,
    DiodeLaw,
    FaultEntry,
    LoadEntry,
    LoadFaultEntry,
    PinEntry,
    Points,
    PortEntry,
    RectifierEntry,
    SettlingEntry,
    SwitchFaultKind,
)
from calibration.files.summary import OF_SWITCHES
from calibration.meter import Zero
from calibration.rectifier.fit import RectifierFit
from calibration.transmitter.fit import Decay
from drivers.wiring import End
from hil.bench import BenchSpec
from hil.bench.calibrated import closed_level, meter_name
from hil.bench.calibrated_loads import port_controls
from hil.calibrating.plans.transmitter_survey import ChannelFit
from models.arrays import Complexes, Reals
from models.loads import BiasLoad
from models.rectifier import Diode

# With less loss than this at the top of the sweep, the 1 dB point would be a wild guess.
_LEAST_COMPRESSION_DB = 0.05
# The biases at which a curve is kept. More follow a table's corners, and make a longer file.
_KEPT_BIASES = 65


def antenna_entry(end: End, fit: AntennaFit, built: Build) -> AntennaEntry | LoadEntry:
    """Files have a form of their own for switches. `built` is the build that the model had."""
    found, measured = fit.correction, fit.sweep.sizes.ravel()
    load, controls = found.applied(fit.sweep.model).load, port_controls(end)
    z, typical, wiring = load.table(len(controls)), found.loads.typical(), found.loads.wiring
    shared: dict[str, Any] = {
        "residual": relative_error(fit.held_out, measured),
        "measured": _numbers(measured),
        "fitted": _numbers(fit.held_out),
        "build": BuildEntry.of(Build.of(built.units + (found.build or Build()).units)),
    }
    if load.on_off:
        pins, levels = [pin for (pin,) in controls], z[:: 1 if closed_level(end) == "high" else -1]
        return AntennaEntry(
            z_on=complex(typical[0]),
            z_off=complex(typical[1]),
            faults=tuple(
                FaultEntry(
                    kind=cast(SwitchFaultKind, OF_SWITCHES.get(fault.kind, fault.kind)),
                    switches=fault.ports,
                    pins=tuple(pins[q] for q in fault.ports),
                )
                for fault in wiring.faults()
            ),
            closed_level=closed_level(end),
            pins=tuple(
                PinEntry(pin=pin, switch=switch, z_high=high, z_low=low)
                for pin, switch, high, low in zip(
                    pins, wiring.drives, *levels.tolist(), strict=True
                )
            ),
            **shared,
        )
    rows, biases_v = np.arange(load.state_count), None
    if isinstance(load, BiasLoad):
        rows = np.unique(np.linspace(0, rows[-1], _KEPT_BIASES).round().astype(np.int64))
        biases_v = _numbers(load.biases_v[rows])
    return LoadEntry(
        kind="states" if biases_v is None else "bias",
        biases_v=biases_v,
        stated=impedances(typical_port(found.loads.prior.stated)[rows]),
        typical=impedances(typical[rows]),
        faults=tuple(
            LoadFaultEntry(
                kind=fault.kind,
                ports=fault.ports,
                controls=tuple(
                    control
                    for q in fault.ports
                    for bit, control in enumerate(controls[q])
                    if bit in fault.bits or not fault.bits
                ),
            )
            for fault in wiring.faults()
        ),
        ports=tuple(
            PortEntry(controls=own, port=port, z=impedances(column))
            for own, port, column in zip(controls, wiring.drives, z[rows].T, strict=True)
        ),
        **shared,
    )


def relative_error(predicted: Reals, measured: Reals) -> float:
    """The rms error as a share of the rms amplitude."""
    return float(np.linalg.norm(predicted - measured) / np.linalg.norm(measured))


def rectifier_entry(spec: BenchSpec, zero: Zero, n: int, fit: RectifierFit) -> RectifierEntry:
    law, output, absolute = fit.law, spec.wiring.outputs[n], len(fit.metered[0]) > 0
    diode = table = None
    if isinstance(law, Diode):
        diode = DiodeLaw(
            saturation_a=law.saturation_a,
            ideality=law.ideality,
            series_ohm=law.series_ohm,
            breakdown_v=law.breakdown_v,
            coupling_db=10 * math.log10(fit.coupling),
        )
    else:
        table = Points(rf_power_w=law.powers_w, volts=law.volts)
    order = np.argsort(fit.powers_w)
    powers_w, volts = fit.powers_w[order], fit.sweep.volts[order]
    known_w, known_v = np.append(powers_w, fit.metered[0]), np.append(volts, fit.metered[1])
    return RectifierEntry(
        meter=meter_name(output),
        load_ohm=output.load_ohm,
        offset_v=float(zero.offsets_v[n]),
        noise_v=float(zero.noise_v[n]),
        diode=diode,
        table=table,
        absolute=absolute,
        peak_efficiency=float(np.max(known_v**2 / output.load_ohm / known_w)) if absolute else None,
        residual=fit.residual,
        sweep=_points(powers_w, volts),
        fitted_volts=_numbers(fit.voltage(powers_w)),
        power_meter=_points(*fit.metered) if absolute else None,
        drift=None if fit.sweep.gains is None else float(np.std(fit.sweep.gains)),
    )


def channel_entry(spec: BenchSpec, fit: ChannelFit) -> ChannelEntry:
    measured_db = 10 * np.log10(fit.gains)
    fitted_db = 10 * np.log10(fit.compression.output(fit.levels) / fit.levels)
    swept = len(fit.levels) > 0
    loss_db = fit.compression.loss_db(fit.levels.max()) if swept else None
    knee_db = spec.tx_gain_db + 10 * math.log10(fit.compression.one_db_level)
    floor = 3 * fit.leakage_error
    return ChannelEntry(
        reference=fit.reference,
        gain_db=None if fit.ratio is None else 20 * math.log10(abs(fit.ratio)),
        phase_deg=None if fit.ratio is None else math.degrees(cmath.phase(fit.ratio)),
        visibility=fit.visibility,
        leakage_db=20 * math.log10(fit.leakage) if fit.leakage > floor else None,
        leakage_floor_db=20 * math.log10(floor),
        compression_db=loss_db,
        one_db_gain_db=knee_db if (loss_db or 0.0) > _LEAST_COMPRESSION_DB else None,
        residual_db=float(np.sqrt(np.mean((measured_db - fitted_db) ** 2))) if swept else None,
        swept_gains_db=_numbers(spec.tx_gain_db + 10 * np.log10(fit.levels)),
        measured_db=_numbers(measured_db),
        fitted_db=_numbers(fitted_db),
    )


def settling_entry(decay: Decay) -> SettlingEntry:
    start, time_constant_s = decay.exponential or (0.0, None)
    return SettlingEntry(
        settling_s=min(decay.settling_s, 600.0),
        time_constant_s=time_constant_s,
        delays_s=_numbers(decay.delays_s),
        left=_numbers(decay.left),
        fitted=_numbers(start * np.exp(-decay.delays_s / time_constant_s))
        if time_constant_s
        else (),
    )


def _points(powers_w: Reals, volts: Reals) -> Points:
    return Points(rf_power_w=_numbers(powers_w), volts=_numbers(volts))


def impedances(z: Complexes) -> tuple[complex, ...]:
    """To a milliohm, which is far finer than any fit, and halves the file."""
    return tuple((z.round(3) + 0.0).tolist())


def _numbers(values: Reals) -> tuple[float, ...]:
    return tuple(np.asarray(values, dtype=np.float64).tolist())
