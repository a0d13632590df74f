"""The fit of whole networks, on readings that plain dense solves give."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from calibration.antenna import network_refit
from calibration.antenna.build import Build
from calibration.antenna.changes import BuildChange
from calibration.antenna.details import with_detail, with_loads_free
from calibration.antenna.estimate import Estimate
from calibration.antenna.fit import Fit
from calibration.antenna.observations import Observations
from calibration.channel.estimator import settled_estimator
from calibration.meter import Zero
from hil.bench import parse_bench
from models.channel import rayleigh
from models.files.antenna_file import bundled_antenna
from models.link import REFERENCE_POWER_W
from models.loads import StateLoad
from models.passivity import passive
from models.setting import Reading, Setting
from models.spherical_waves import Neighbours
from models.switches import Switches
from models.varactor import bias_load

LOADS = (
    Switches(2 + 6j, 40 - 1300j),
    StateLoad(np.array([2 + 6j, 2 - 100j, 2 - 400j, 9 - 1300j])),
    bias_load(lambda biases_v: 2 + 1j * (90 - 120 * biases_v), 0.0, 8.0),
)


def read(link, channel, count, seed=0):
    rng, readings = np.random.default_rng(seed), []
    for index in range(count):
        tx, rx = ([m.coder(m.random_states(rng)) for m in end] for end in (link.tx, link.rx))
        weights = rayleigh((len(tx),), rng)
        setting = Setting(tx, rx, tuple((weights / np.linalg.norm(weights)).tolist()))
        powers_w = link.rf_power_w(channel, setting, REFERENCE_POWER_W)
        volts = [float(r.voltage(p)) for r, p in zip(link.rectifiers, powers_w, strict=True)]
        readings.append(Reading(index, 0.0, setting, tuple(volts)))
    return readings


def observed(link, *how):
    return Observations.of(link, Zero.of([], len(link.rectifiers)), read(link, *how))


def coupled(link, offset, ratio=1.0):
    near = Neighbours(*(model.harmonics for model in link.tx))
    z = np.tensordot(near.weights(np.array([offset]))[0], near.terms, 1)
    return replace(link, mutual=np.block([[0 * z, ratio * z], [z.T / ratio, 0 * z]]))


def start(link, channel, seen):
    return Fit(seen, Estimate.of(link), channel, 10.0)


def of_every_kind(link):
    first, second, third = (m.with_load(d) for m, d in zip(link.antennas, LOADS, strict=True))
    return replace(link, tx=(first, second), rx=(third,))


@pytest.fixture(scope="module")
def linked(bench_text, tmp_path_factory):
    """A link of these antennas and a channel for it. Pixel ones have their sphere's harmonics."""
    whole, order = bundled_antenna(), 1 + np.random.default_rng(0).permutation(39)
    kept, shut = np.r_[0, order[:12]], order[12:25]
    follow = -np.linalg.solve(whole.z[np.ix_(shut, shut)], whole.z[np.ix_(shut, kept)])
    harmonics = whole.harmonics[:, kept] + whole.harmonics[:, shut] @ follow

    def make(tx, rx):
        link = parse_bench(bench_text(tx=tx, rx=rx), tmp_path_factory.mktemp("bench")).link
        link = replace(
            link, tx=tuple(replace(m, z=passive(m.z), harmonics=harmonics) for m in link.tx)
        )
        return link, 10 * rayleigh(link.channel_shape, np.random.default_rng(1))

    return make


@pytest.mark.parametrize("offset", [None, [0, 0.7, 0]])
def test_the_fields_are_those_of_the_link(linked, offset):
    link, channel = linked("PP", "PF")
    link = coupled(link, offset, 1j) if offset else link
    seen = observed(link, channel, 10)
    fields = start(link, channel, seen).solution.fields
    assert np.abs(fields) == pytest.approx(seen.sizes.ravel(), rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("detail", [None, "build", "ports", "network", "spacing", "coupling"])
def test_slopes_are_those_of_finite_differences(linked, detail, monkeypatch):
    monkeypatch.setattr(Estimate, "make_passive", lambda _: None)
    link, channel = linked("PP", "P")
    link, rng = of_every_kind(link), np.random.default_rng(0)
    fit = replace(
        start(link, channel, observed(coupled(link, [0, 0.7, 0]), channel, 12)), scatter=0.05
    )
    fit = with_detail(fit, detail) if detail else with_loads_free(fit)
    fit = fit.moved(0.3 * rng.random(len(fit.unknowns)))
    step = 1e-6 * rng.normal(size=len(fit.unknowns))
    moved = (fit.moved(step).residuals - fit.moved(-step).residuals) / 2
    step[: 2 * channel.size] *= np.sqrt(2) / fit.scale
    linear = fit.linearised
    predicted = linear.slopes @ step * fit.residuals / linear.residuals
    assert np.linalg.norm(predicted - moved) < 1e-3 * np.linalg.norm(moved)


def test_a_build_is_found_and_holds_for_other_readings(linked):
    link, channel = linked("P", "F")
    build = Build(size=-0.015, series_reactance_ohm=8.0, shunt_susceptance_s=2e-3)
    built = replace(link, tx=(build.applied(link.tx[0]),))
    seen, unseen = (observed(built, channel, 150, seed) for seed in (0, 1))
    drawn = start(link, channel, seen)
    fit = with_detail(drawn, "build").converged(20)
    assert fit.error(unseen) < 0.005 < 0.05 < drawn.error(unseen)
    assert fit.evidence > drawn.converged(5).evidence + 100
    found = fit.estimate.builds[0]
    assert found.size == pytest.approx(build.size, abs=0.003)
    # The two parts of a connector show only by their joint mismatch to 50 ohm.
    mismatch_ohm = found.series_reactance_ohm - 50**2 * found.shunt_susceptance_s
    assert mismatch_ohm == pytest.approx(3.0, abs=1.0)
    # Files keep the six numbers alone.
    np.testing.assert_allclose(found.applied(link.tx[0]).z, fit.estimate.link().tx[0].z, atol=1e-6)


def test_a_spacing_is_found_behind_radios_of_unknown_phase(linked):
    link, channel = linked("PP", "F")
    true = coupled(link, [0.1, 0.68, 0], np.exp(2j))
    seen, unseen = (observed(true, channel, 200, seed) for seed in (0, 1))
    alone = start(link, channel, seen).converged(3)
    fit = with_detail(alone, "spacing").converged(10)
    assert fit.error(unseen) < alone.error(unseen) / 5
    assert np.linalg.norm(fit.estimate.mutual - true.mutual) < 0.3 * np.linalg.norm(true.mutual)


def test_however_far_a_fit_strays_its_networks_and_loads_are_passive(linked):
    link, channel = linked("PP", "P")
    link = of_every_kind(link)
    seen = observed(coupled(link, [0, 0.7, 0], 0.8j), channel, 12)
    fit = with_loads_free(start(link, channel, seen))
    for detail in ("build", "coupling", "ports"):
        fit = with_detail(fit, detail)
    estimate = fit.moved(5 * np.random.default_rng(0).normal(size=len(fit.unknowns))).estimate
    found = estimate.link()
    assert all(m.load.table(12).real.min() >= 0 for m in found.antennas)
    gains = np.repeat([1, estimate.ratios[0, 1]], 13)
    for z in (found.rx[0].z, found.tx_array.z * np.outer(gains, 1 / gains)):
        np.testing.assert_allclose(passive(z), z, atol=1e-6)


def test_a_step_allows_for_an_unknown_that_stops_at_its_bound(linked):
    link, channel = linked("P", "F")
    built = Build(0.002, resistance=0.05, series_resistance_ohm=-3.0).applied(link.tx[0])
    fit = with_detail(
        start(link, channel, observed(replace(link, tx=(built,)), channel, 80)), "build"
    )
    linear = fit.linearised
    rows = np.vstack([linear.slopes, np.eye(len(fit.unknowns))])
    target = np.r_[-linear.residuals, np.zeros(len(fit.unknowns))]
    lowest = np.r_[np.full(2 * channel.size, -np.inf), BuildChange.lowest]
    free = np.linalg.lstsq(rows, target)[0]
    assert np.any(free < lowest)
    wanted = lsq_linear(rows, target, (lowest, np.inf), method="bvls").x
    np.testing.assert_allclose(linear._bounded(free), wanted, atol=1e-6)


@pytest.mark.parametrize(("most_work", "rectifiers"), [(1e10, 2), (5e6, 1)])
def test_a_search_learns_a_build_beside_varactors(linked, monkeypatch, most_work, rectifiers):
    monkeypatch.setattr(network_refit, "_MOST_WORK", most_work)
    link, _ = linked("P", "PF")
    tx, rx = (
        replace(m, modes=m.modes[:3]).with_load(d)
        for m, d in zip(link.antennas, LOADS[::2], strict=False)
    )
    link = replace(link, tx=(tx,), rx=(rx, link.rx[1]))
    true = replace(link, tx=(Build(0.03, series_reactance_ohm=25.0).applied(tx),))
    channel = 10 * rayleigh(link.channel_shape, np.random.default_rng(1))
    estimator = settled_estimator(link, read(true, channel, 200))
    before, networks = estimator.misfit, network_refit.NetworkRefit(link, calibrated=False)
    assert networks.refit(estimator)
    assert networks._fit.seen.sizes.shape[1] == rectifiers
    assert networks.details or rectifiers == 1
    estimator.refine(10)
    assert estimator.misfit < before / 2
