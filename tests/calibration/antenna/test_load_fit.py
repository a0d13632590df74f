"""The fit of many-state loads and varactors, against sweeps made by a plain dense solve."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.antenna.antenna_fit import Correction
from calibration.antenna.antenna_search import fit_antenna, fit_cable, with_hidden_faults
from calibration.antenna.build import Build, with_cable
from calibration.antenna.coder_sweep import CoderSweep
from calibration.antenna.fault_search import neighbours
from calibration.antenna.port_loads import PortLoads
from calibration.antenna.wiring import Behaviour, Fault
from hil.bench.calibrated_loads import resampled
from models.loads import BiasLoad, StateLoad
from models.switches import Switches
from models.varactor import bias_load

PORTS = 10
FOUR = StateLoad(np.array([2 + 6j, 2 - 100j, 2 - 400j, -1300j]))


def curve(biases_v):
    """No junction law: a table with a knee, as a hyperabrupt diode has."""
    return 2 + 1j * (90 - 40 * biases_v - 700 / (1 + np.exp(5 - 1.2 * biases_v)))


TABLE = bias_load(curve, 0.0, 8.0)
LADDER = StateLoad(2 + 1j * (60 - 900 / np.linspace(1, 12, 16)))


def as_built(load, rng):
    z = load.table(PORTS)
    if isinstance(load, BiasLoad):
        z = curve(0.88 * load.biases_v[:, None] * rng.normal(1, 0.02, PORTS)) + 9j
        return BiasLoad(load.biases_v, 1.3 * z.real + 1j * z.imag * rng.normal(1.1, 0.04, PORTS))
    each = rng.normal(1, 0.04, z.shape if len(z) == 4 else PORTS)
    return StateLoad(1.2 * z.real + 1j * z.imag * each * np.resize([1.1, 0.9], (len(z), 1)))


def sweep_of(stated, true, rng, count=130, crossed=slice(None)):
    coders = true.random_states(rng, count)
    h = rng.normal(size=2 * true.n_eff).view(complex)
    sizes = np.abs(true.vectors(coders[:, crossed]) @ h)[:, None]
    errors = np.full_like(sizes, 0.003 * sizes.mean())
    return CoderSweep(stated, coders, sizes + errors * rng.normal(size=sizes.shape), errors)


def fitted(sweep, rng):
    stated = Correction.none(sweep.model)
    return with_hidden_faults(fit_antenna(sweep, stated, rng), stated.loads, rng)


def error(model, true, rng):
    coders = true.random_states(rng, 200)
    found, wanted = model.vectors(coders), true.vectors(coders)
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("load", [FOUR, TABLE, LADDER], ids=["four", "table", "sixteen"])
def test_each_ports_impedances_are_learnt_and_no_fault_is_invented(cut_down, load):
    rng, stated = np.random.default_rng(1), cut_down(PORTS, switches=load)
    true = replace(stated, switches=as_built(load, rng))
    fit = fitted(sweep_of(stated, true, rng), rng)
    assert error(fit.correction.applied(stated), true, rng) < min(
        0.03, error(stated, true, rng) / 4
    )
    assert fit.correction.loads.wiring.faults() == ()
    assert fit.misfit < 0.03


@pytest.mark.parametrize(
    ("load", "rows", "fault"),
    [
        (FOUR, [0, 1, 0, 1], Fault("stuck low", (3,), (1,))),
        (FOUR, [1, 1, 3, 3], Fault("stuck high", (3,), (0,))),
        (FOUR, [0, 2, 1, 3], Fault("swapped", (3,), (0, 1))),
        (FOUR, None, Fault("dead", (3,))),
        (TABLE, [0] * 256, Fault("dead channel", (3,))),
        (TABLE, None, Fault("dead", (3,))),
    ],
)
def test_a_fault_is_named(cut_down, load, rows, fault):
    rng, stated = np.random.default_rng(2), cut_down(PORTS, switches=load)
    built = as_built(load, rng)
    z = built.z.copy()
    z[:, 3] = 1e9j if rows is None else z[rows, 3]
    true = replace(stated, switches=replace(built, z=z))
    fit = fitted(sweep_of(stated, true, rng), rng)
    assert fit.correction.loads.wiring.faults() == (fault,)
    assert error(fit.correction.applied(stated), true, rng) < 0.03


@pytest.mark.parametrize(("rows", "kind"), [([3, 2, 1, 0], "inverted"), ([0, 2, 1, 3], "swapped")])
def test_a_miswiring_of_every_port_is_one_fault(cut_down, rows, kind):
    rng, stated = np.random.default_rng(3), cut_down(PORTS, switches=FOUR)
    true = replace(stated, switches=StateLoad(as_built(FOUR, rng).z[rows]))
    fit = fitted(sweep_of(stated, true, rng), rng)
    assert fit.correction.loads.wiring.faults() == (Fault(kind, tuple(range(PORTS)), (0, 1)),)


def test_swapped_channels_are_named_and_steered_around(cut_down):
    rng, stated = np.random.default_rng(4), cut_down(PORTS, switches=TABLE)
    true, order = replace(stated, switches=as_built(TABLE, rng)), [0, 1, 6, 3, 4, 5, 2, 7, 8, 9]
    sweep = sweep_of(stated, true, rng, crossed=order)
    fit = fitted(sweep, rng)
    assert fit.correction.loads.wiring.faults() == (Fault("swapped", (2, 6)),)
    wanted = true.vectors(sweep.coders[:, order])
    found = fit.correction.applied(stated).vectors(sweep.coders)
    assert np.linalg.norm(found - wanted) < 0.03 * np.linalg.norm(wanted)


@pytest.mark.parametrize("load", [FOUR, TABLE], ids=["four", "table"])
def test_a_build_and_a_cable_are_found_with_the_loads(cut_down, load):
    rng, stated = np.random.default_rng(6), cut_down(PORTS, switches=load)
    built = Build(size=0.03, series_reactance_ohm=15.0, shunt_susceptance_s=4e-3).applied(stated)
    true = with_cable(built, np.array([[0.6, 0.0]])).with_load(as_built(load, rng))
    fit, correction = fit_cable(fitted(sweep_of(stated, true, rng), rng), rng)
    assert correction.cable is not None
    assert correction.build.size == pytest.approx(0.03, abs=0.015)
    assert fit.misfit < 0.04


@pytest.mark.parametrize(
    "load", [Switches(2 + 6j, -1300j), FOUR, TABLE], ids=lambda load: load.kind
)
def test_rank_two_updates_match_each_wiring_solved_afresh(cut_down, load):
    rng, stated = np.random.default_rng(5), cut_down(5, switches=load)
    loads, coders = PortLoads.stated(stated), stated.random_states(rng, 12)
    loads = loads.with_wiring(loads.wiring.with_port(1, Behaviour("dead")).with_swap(0, 3))
    loads = replace(loads, common=0.5 * np.abs(rng.normal(size=len(loads.common))))
    wirings, found = neighbours(stated, loads, coders, stated.modes)
    assert len(wirings) == 5 * {"switch": 4, "states": 11, "bias": 2}[load.kind] + 10
    plain = [loads.with_wiring(wiring).applied(stated).vectors(coders) for wiring in wirings]
    np.testing.assert_allclose(found, plain, atol=1e-5)


def test_a_kept_curve_is_interpolated_and_goes_on_past_its_ends_unless_it_is_dead():
    kept_v = bias_load(curve, 1.0, 6.0).biases_v[::5]
    z = np.column_stack([curve(kept_v), np.full(len(kept_v), 2 + 90j)])
    found = resampled(kept_v, z, TABLE)
    np.testing.assert_allclose(found[:, 0], curve(TABLE.biases_v), atol=0.2, rtol=1e-3)
    np.testing.assert_allclose(found[:, 1], 2 + 90j, atol=1e-6)
