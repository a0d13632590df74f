"""The fit of whole networks, on readings that plain dense solves give."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.antenna.build import Build
from calibration.antenna.network_fit import NetworkFit
from calibration.antenna.network_waves import Observations, solve_link
from calibration.meter import Zero
from hil.bench import parse_bench
from models.channel import rayleigh
from models.files.antenna_file import bundled_antenna
from models.link import REFERENCE_POWER_W
from models.setting import Reading, Setting
from models.spherical_waves import Neighbours


def observed(link, channel, count, seed=0):
    rng, readings = np.random.default_rng(seed), []
    for index in range(count):
        tx, rx = ([m.coder(m.random_states(rng)) for m in end] for end in (link.tx, link.rx))
        weights = rayleigh((len(tx),), rng)
        setting = Setting(tx, rx, tuple((weights / np.linalg.norm(weights)).tolist()))
        powers_w = link.rf_power_w(channel, setting, REFERENCE_POWER_W)
        volts = [float(r.voltage(p)) for r, p in zip(link.rectifiers, powers_w, strict=True)]
        readings.append(Reading(index, 0.0, setting, tuple(volts)))
    return Observations.of(link, Zero.of([], len(link.rectifiers)), readings)


def coupled(link, offset, ratio=1.0):
    near = Neighbours(*(model.harmonics for model in link.tx))
    z = np.tensordot(near.weights(np.array([offset]))[0], near.terms, 1)
    return replace(link, mutual=np.block([[0 * z, ratio * z], [z.T / ratio, 0 * z]]))


def error(fit, seen):
    return np.linalg.norm(fit.misses(seen)) / np.linalg.norm(seen.sizes)


@pytest.fixture(scope="module")
def linked(bench_text, tmp_path_factory):
    """A link of these antennas and a channel for it. Pixel ones have their sphere's harmonics."""
    whole, order = bundled_antenna(), 1 + np.random.default_rng(0).permutation(39)
    kept, shut = np.r_[0, order[:12]], order[12:25]
    follow = -np.linalg.solve(whole.z[np.ix_(shut, shut)], whole.z[np.ix_(shut, kept)])
    harmonics = whole.harmonics[:, kept] + whole.harmonics[:, shut] @ follow

    def make(tx, rx):
        link = parse_bench(bench_text(tx=tx, rx=rx), tmp_path_factory.mktemp("bench")).link
        link = replace(link, tx=tuple(replace(model, harmonics=harmonics) for model in link.tx))
        return link, 10 * rayleigh(link.channel_shape, np.random.default_rng(1))

    return make


@pytest.mark.parametrize("offset", [None, [0, 0.7, 0]])
def test_the_fields_are_those_of_the_link(linked, offset):
    link, channel = linked("PP", "PF")
    link = coupled(link, offset, 1j) if offset else link
    seen = observed(link, channel, 10)
    fields = solve_link(link, channel, seen).fields
    assert np.abs(fields) == pytest.approx(seen.sizes.ravel(), rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("detail", ["build", "ports", "network", "spacing", "coupling"])
def test_slopes_are_those_of_finite_differences(linked, detail):
    link, channel = linked("PP", "P")
    seen = observed(coupled(link, [0, 0.7, 0]), channel, 12)
    fit = NetworkFit(link, channel, 10.0)
    fit.scatter = 0.05
    fit = fit.freed(detail, seen)
    step = 1e-6 * np.random.default_rng(0).normal(size=fit.unknowns)
    step[: 2 * channel.size] *= detail == "build"
    moved = (fit._moved(step).misses(seen) - fit._moved(-step).misses(seen)) / 2
    slopes = fit._slopes(fit._solution(seen), np.ones(len(seen)))
    assert np.linalg.norm(slopes @ step - moved) < 1e-3 * np.linalg.norm(moved)


def test_a_build_is_found_and_holds_for_other_readings(linked):
    link, channel = linked("P", "F")
    build = Build(size=-0.015, series_reactance_ohm=8.0)
    built = replace(link, tx=(build.applied(link.tx[0]),))
    seen, unseen = (observed(built, channel, 150, seed) for seed in (0, 1))
    drawn = NetworkFit(link, channel, 10.0)
    fit = drawn.freed("build", seen).converge(seen, 20)
    assert error(fit, unseen) < 0.005 < 0.05 < error(drawn, unseen)
    assert fit.builds()[0].size == pytest.approx(build.size, abs=0.003)
    assert fit.builds()[0].series_reactance_ohm == pytest.approx(8.0, abs=3.0)


def test_a_spacing_is_found_behind_radios_of_unknown_phase(linked):
    link, channel = linked("PP", "F")
    true = coupled(link, [0.1, 0.68, 0], np.exp(2j))
    seen, unseen = (observed(true, channel, 200, seed) for seed in (0, 1))
    alone = NetworkFit(link, channel, 10.0).converge(seen, 3)
    fit = alone.freed("spacing", seen).converge(seen, 10)
    assert error(fit, unseen) < error(alone, unseen) / 5
    assert np.linalg.norm(fit.link.mutual - true.mutual) < 0.3 * np.linalg.norm(true.mutual)
