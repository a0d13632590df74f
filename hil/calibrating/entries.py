"""From fits to the entries of calibration files."""

import cmath
import math

import numpy as np

from calibration.antenna.build import Build
from calibration.antenna.load_values import FittedLoads
from calibration.antenna.switch_values import FittedSwitches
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
)
from calibration.meter import Zero
from calibration.rectifier.fit import RectifierFit
from calibration.transmitter.fit import Decay
from drivers.wiring import End
from hil.bench import BenchSpec
from hil.bench.calibrated import closed_level, meter_name
from hil.bench.calibrated_loads import port_controls
from hil.calibrating.plans.transmitter_survey import ChannelFit
from models.arrays import Complexes, Reals
from models.rectifier import Diode

# With less loss than this at the top of the sweep, the 1 dB point would be a wild guess.
_LEAST_COMPRESSION_DB = 0.05


def antenna_entry(end: End, values: FittedSwitches, built: Build) -> AntennaEntry:
    """`built` is the build that the sounded model had already."""
    pins = [str(pin) for pin in end.switches.pins]
    high, low = values.z_zero, values.z_one
    if closed_level(end) == "low":
        high, low = low, high
    return AntennaEntry(
        z_on=complex(values.z_on),
        z_off=complex(values.z_off),
        residual=values.residual,
        faults=tuple(
            FaultEntry(
                kind=fault.kind,
                switches=tuple(map(int, fault.switches)),
                pins=tuple(pins[q] for q in fault.switches),
            )
            for fault in values.faults
        ),
        closed_level=closed_level(end),
        pins=tuple(
            PinEntry(pin=pin, switch=int(switch), z_high=complex(z_high), z_low=complex(z_low))
            for pin, switch, z_high, z_low in zip(pins, values.drives, high, low, strict=True)
        ),
        measured=_numbers(values.measured),
        fitted=_numbers(values.fitted),
        build=BuildEntry.of(Build.of(built.units + (values.build or Build()).units)),
    )


def load_entry(end: End, values: FittedLoads) -> LoadEntry:
    controls = port_controls(end)
    return LoadEntry(
        kind="states" if values.biases_v is None else "bias",
        biases_v=None if values.biases_v is None else _numbers(values.biases_v),
        stated=_impedances(values.stated),
        typical=_impedances(values.typical),
        residual=values.residual,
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
            for fault in values.faults
        ),
        ports=tuple(
            PortEntry(controls=own, port=port, z=_impedances(z))
            for own, port, z in zip(controls, values.drives, values.z.T, strict=True)
        ),
        measured=_numbers(values.measured),
        fitted=_numbers(values.fitted),
    )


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


def _impedances(z: Complexes) -> tuple[complex, ...]:
    """To a milliohm, which is far finer than any fit, and halves the file."""
    return tuple((z.round(3) + 0.0).tolist())


def _numbers(values: Reals) -> tuple[float, ...]:
    return tuple(np.asarray(values, dtype=np.float64).tolist())
