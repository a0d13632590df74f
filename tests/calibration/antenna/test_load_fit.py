"""The fit of many-state loads and varactors, against soundings made by a plain dense solve."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.antenna.load_faults import fit_faults, neighbours
from calibration.antenna.load_fit import fit_loads, response
from calibration.antenna.load_guess import Behaviour, LoadFault, LoadGuess
from calibration.antenna.load_values import FittedLoads, resampled
from calibration.antenna.sounding import Sounding
from models.loads import BiasLoad, StateLoad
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


def sounding_of(true, rng, count=130, crossed=slice(None)):
    coders = true.random_states(rng, count)
    h = rng.normal(size=2 * true.n_eff).view(complex)
    sizes = np.abs(true.vectors(coders[:, crossed]) @ h)[None]
    errors = np.full_like(sizes, 0.003 * sizes.mean())
    return Sounding(coders, sizes + errors * rng.normal(size=sizes.shape), errors, False)


def fitted(sounding, stated, rng):
    return fit_faults(fit_loads(sounding, LoadGuess.nominal(stated), rng), rng)


def error(model, true, rng):
    coders = true.random_states(rng, 200)
    found, wanted = model.vectors(coders), true.vectors(coders)
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("load", [FOUR, TABLE, LADDER], ids=["four", "table", "sixteen"])
def test_each_ports_impedances_are_learnt_and_no_fault_is_invented(cut_down, load):
    rng, stated = np.random.default_rng(1), cut_down(PORTS, switches=load)
    true = replace(stated, switches=as_built(load, rng))
    fit = fitted(sounding_of(true, rng), stated, rng)
    assert error(fit.guess.applied(), true, rng) < min(0.03, error(stated, true, rng) / 4)
    assert fit.guess.faults() == ()
    assert FittedLoads.of(fit).residual < 0.03


@pytest.mark.parametrize(
    ("load", "rows", "fault"),
    [
        (FOUR, [0, 1, 0, 1], LoadFault("stuck low", (3,), (1,))),
        (FOUR, [1, 1, 3, 3], LoadFault("stuck high", (3,), (0,))),
        (FOUR, [0, 2, 1, 3], LoadFault("swapped", (3,), (0, 1))),
        (FOUR, None, LoadFault("dead", (3,))),
        (TABLE, [0] * 256, LoadFault("dead channel", (3,))),
        (TABLE, None, LoadFault("dead", (3,))),
    ],
)
def test_a_fault_is_named(cut_down, load, rows, fault):
    rng, stated = np.random.default_rng(2), cut_down(PORTS, switches=load)
    built = as_built(load, rng)
    z = built.z.copy()
    z[:, 3] = 1e9j if rows is None else z[rows, 3]
    true = replace(stated, switches=replace(built, z=z))
    fit = fitted(sounding_of(true, rng), stated, rng)
    assert fit.guess.faults() == (fault,)
    assert error(fit.guess.applied(), true, rng) < 0.03


@pytest.mark.parametrize(("rows", "kind"), [([3, 2, 1, 0], "inverted"), ([0, 2, 1, 3], "swapped")])
def test_a_miswiring_of_every_port_is_one_fault(cut_down, rows, kind):
    rng, stated = np.random.default_rng(3), cut_down(PORTS, switches=FOUR)
    true = replace(stated, switches=StateLoad(as_built(FOUR, rng).z[rows]))
    fit = fitted(sounding_of(true, rng), stated, rng)
    assert fit.guess.faults() == (LoadFault(kind, tuple(range(PORTS)), (0, 1)),)


def test_swapped_channels_are_named_and_steered_around(cut_down):
    rng, stated = np.random.default_rng(4), cut_down(PORTS, switches=TABLE)
    true, order = replace(stated, switches=as_built(TABLE, rng)), [0, 1, 6, 3, 4, 5, 2, 7, 8, 9]
    sounding = sounding_of(true, rng, crossed=order)
    fit = fitted(sounding, stated, rng)
    assert fit.guess.faults() == (LoadFault("swapped", (2, 6)),)
    wanted = true.vectors(sounding.coders[:, order])
    found = fit.guess.applied().vectors(sounding.coders)
    assert np.linalg.norm(found - wanted) < 0.03 * np.linalg.norm(wanted)


@pytest.mark.parametrize("load", [FOUR, TABLE], ids=["four", "table"])
def test_slopes_and_fault_updates_agree_with_the_dense_solve(cut_down, load):
    rng, stated = np.random.default_rng(5), cut_down(5, switches=load)
    guess = LoadGuess.nominal(stated).with_port(1, Behaviour("dead"))
    size = len(guess.shift) + guess.spread.size
    guess = guess.moved(0.5 * np.abs(rng.normal(size=size)))
    sounding = replace(sounding_of(stated, rng, 12), mixed=True)
    h, coders = rng.normal(size=(1, 2 * stated.n_eff + 2)).view(complex), sounding.coders

    def fields(of):
        return of.applied().vectors(coders) @ h[0, :-1] + h[0, -1]

    slopes = np.hstack(guess.slopes(coders, response(guess, coders, h[:, :-1])[1][0]))
    step = 1e-5 * rng.normal(size=size)
    change = (fields(guess.moved(step)) - fields(guess.moved(-step))) / 2
    assert np.linalg.norm(slopes @ step - change) < 0.01 * np.linalg.norm(change)
    guess = replace(guess, spread=0 * guess.spread)
    make, (found,) = neighbours(guess, coders, h[:, :-1] @ stated.modes)
    plain = [fields(make(k)) - h[0, -1] for k in range(found.shape[1])]
    np.testing.assert_allclose(found.T, plain, atol=1e-5)


def test_a_kept_curve_is_interpolated_and_goes_on_past_its_ends_unless_it_is_dead():
    kept_v = bias_load(curve, 1.0, 6.0).biases_v[::5]
    z = np.column_stack([curve(kept_v), np.full(len(kept_v), 2 + 90j)])
    found = resampled(kept_v, z, TABLE)
    np.testing.assert_allclose(found[:, 0], curve(TABLE.biases_v), atol=0.2, rtol=1e-3)
    np.testing.assert_allclose(found[:, 1], 2 + 90j, atol=1e-6)
