"""The true loads of a simulated antenna: off their stated values, unequal, and perhaps faulty."""

from dataclasses import replace

import numpy as np

from drivers.wiring import End, Pin
from models.arrays import Complexes, Reals
from models.load_part import LoadPart
from models.loads import BiasLoad, Load, StateLoad
from models.switches import OPEN_CIRCUIT_OHM, Switches
from models.varactor import Junction, Varactor
from sims.blueprint import Blueprint, stream
from sims.scenario import TrueSwitches, TrueVaractors

# Standard deviation of the log of a switch's values: each differs from the rest by about 5 %.
_UNKNOWN_SPREAD = 0.05
# How far each value of an unknown network or varactor is off, as a data sheet's tolerance allows.
_UNKNOWN_ERROR = 0.1


def true_load(blueprint: Blueprint, seed: int, end: End, key: int, frequency_hz: float) -> Load:
    """`key` tells this antenna from the others, whose parts come from the same reel."""
    part = blueprint.parts.get(end, end.part)
    load = part.at(frequency_hz)
    if isinstance(load, Switches):
        return _switches(blueprint, seed, load, end.switches.pins, key)
    if isinstance(load, BiasLoad):
        return _varactors(blueprint, seed, end, key, part, load, frequency_hz)
    return _networks(blueprint, seed, end, key, load)


def _switches(
    blueprint: Blueprint, seed: int, nominal: Switches, pins: tuple[Pin, ...], key: int
) -> Switches:
    given, faults = blueprint.scenario.switches, blueprint.faults
    on, off, spread = nominal.z_on, nominal.z_off, 0.0
    if blueprint.scenario.parts == "unknown":
        # One kind of switch for the whole bench, as from one reel.
        rng = stream(seed, "switches")
        on, off = complex(rng.uniform(1, 4), rng.uniform(3, 10)), -1j * rng.uniform(800, 3000)
        spread = _UNKNOWN_SPREAD
    spread = spread if given.spread is None else given.spread
    factors = np.exp(spread * stream(seed, "spread", key).standard_normal((3, len(pins))))
    on = on if given.on is None else given.on
    z_on = on.real * factors[0] + 1j * (on.imag * factors[1])
    z_off = (off if given.off is None else given.off) * factors[2] + 0j
    for q, pin in enumerate(pins):
        if pin in faults.dead:
            z_on[q] = z_off[q] = OPEN_CIRCUIT_OHM
        elif pin in faults.stuck_closed:
            z_off[q] = z_on[q]
        elif pin in faults.stuck_open:
            z_on[q] = z_off[q]
    return Switches(z_on, z_off)


def _tolerances(
    blueprint: Blueprint, end: End, given: TrueSwitches | TrueVaractors
) -> tuple[float, float]:
    """The error and the spread. True values that the scenario states have no error of their own."""
    unknown = blueprint.scenario.parts == "unknown"
    error = _UNKNOWN_ERROR * (unknown and end not in blueprint.parts)
    return (
        error if given.error is None else given.error,
        _UNKNOWN_SPREAD * unknown if given.spread is None else given.spread,
    )


def _networks(blueprint: Blueprint, seed: int, end: End, key: int, load: Load) -> StateLoad:
    faults, pins, each = blueprint.faults, end.switches.pins, load.pins_per_port
    error, spread = _tolerances(blueprint, end, blueprint.scenario.switches)
    z = load.table(len(pins) // each)
    factors = 1 + error * stream(seed, "states").choice([-1, 1], (2, len(z), 1))
    factors = factors * np.exp(spread * stream(seed, "spread", key).standard_normal((2, *z.shape)))
    z, states = z.real * factors[0] + 1j * z.imag * factors[1], np.arange(len(z))
    for number, pin in enumerate(pins):
        port, bit = number // each, 1 << number % each
        if pin in faults.dead:
            z[:, port] = OPEN_CIRCUIT_OHM
        elif pin in faults.stuck_closed:
            z[:, port] = z[states & ~bit, port]
        elif pin in faults.stuck_open:
            z[:, port] = z[states | bit, port]
    return StateLoad(z)


def _varactors(
    blueprint: Blueprint,
    seed: int,
    end: End,
    key: int,
    part: LoadPart,
    load: BiasLoad,
    frequency_hz: float,
) -> BiasLoad:
    """The impedances at the biases that are asked for, so with each channel's errors in them."""
    faults, dac, ports = blueprint.faults, blueprint.scenario.dac, len(end.biases)
    error, spread = _tolerances(blueprint, end, blueprint.scenario.varactors)
    gains, offsets = stream(seed, "dac", key).standard_normal((2, ports))
    real_v = load.biases_v[:, None] * (1 + dac.gain_error * gains) + dac.offset_error * offsets
    real_v[:, [channel in faults.dead_channels for channel in end.biases]] = 0.0
    errors = 1 + error * stream(seed, "varactors").choice([-1.0, 1.0], 6)
    spreads = np.exp(spread * stream(seed, "spread", key).standard_normal((2, ports)))
    if part.circuit is None:
        stated = load.at(real_v)
        z: Complexes = (
            stated.real * errors[0] * spreads[0] + 1j * stated.imag * errors[1] * spreads[1]
        )
    else:
        z = _as_made(part.circuit, errors, spreads).impedance(real_v, frequency_hz)
    z[:, [channel in faults.open_channels for channel in end.biases]] = OPEN_CIRCUIT_OHM
    return BiasLoad(load.biases_v, z)


def _as_made(circuit: Varactor, errors: Reals, spreads: Reals) -> Varactor:
    """Every value is off for the whole reel. Resistance and capacitance also differ by diode."""
    law = circuit.capacitance
    if isinstance(law, Junction):
        law = replace(law, potential_v=law.potential_v * errors[4], grading=law.grading * errors[5])
    return Varactor(
        lambda biases_v: law(biases_v) * errors[1] * spreads[1],
        circuit.series_ohm * errors[0] * spreads[0],
        circuit.package_h * errors[2],
        circuit.package_f * errors[3],
    )
