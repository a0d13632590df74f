"""Builds and rows, against direct solves in NEC-2 and against files solved by other code."""

from pathlib import Path

import numpy as np
import pytest

from models.errors import InputError
from models.files.antenna_file import bundled_antenna, load_antenna
from models.network import Network
from models.switches import Switches
from models.wire_grid import WireGrid, drawing_of
from models.workshop import Builds

pytest.importorskip("PyNEC")

BUILT = Path(__file__).parents[3] / "shared" / "reference" / "built"
SMALL, SWITCHES = WireGrid(3, 2), Switches(2 + 6j, -1300j)


def solved(*arguments):
    return Builds(*arguments).solve([2.4e9], sphere=False)


def array_of(antenna, count):
    ports = len(antenna.z) // count - 1
    return Network.array(antenna.z, antenna.e_oc, (SWITCHES,) * count, (ports,) * count)


def direct_field(wires, impedances, driven):
    """Loads and connectors go into NEC-2 as loads and a Thevenin source: no multiport algebra."""
    context, omega = wires.nec_model(), 2 * np.pi * 2.4e9
    for connector, loads in zip(wires.connectors, impedances, strict=True):
        source_ohm = 1 / (1 / 50 + 1j * omega * connector.shunt_f) + 1j * omega * connector.series_h
        for tag, load in enumerate([source_ohm, *loads], connector.port + 1):
            context.ld_card(4, tag, 1, 1, load.real, load.imag, 0.0)
    feed = wires.connectors[driven]
    volts = 1 / (1 + 50j * omega * feed.shunt_f)
    context.fr_card(0, 1, 2400.0, 0.0)
    context.ex_card(0, feed.port + 1, 1, 0, volts.real, volts.imag, 0.0, 0.0, 0.0, 0.0)
    context.rp_card(0, 1, 72, 0, 0, 0, 0, 90.0, 0.0, 0.0, 5.0, 0, 0)
    pattern = context.get_radiation_pattern(0)
    return np.concatenate([pattern.get_e_theta(), pattern.get_e_phi()]).ravel()


def test_a_row_of_builds_radiates_as_it_does_with_its_loads_inside_nec():
    builds, rng = Builds(SMALL, "rough", (0, 1, 2), 0.3), np.random.default_rng(0)
    array = array_of(builds.solve([2.4e9], sphere=False), 3)
    for driven in range(3):
        impedances = list(SWITCHES.loads(rng.integers(0, 2, (3, 6))))
        field, direct = (
            array.feed_vectors(impedances)[driven],
            direct_field(builds.wires(), impedances, driven),
        )
        assert np.linalg.norm(field - direct) < 1e-3 * np.linalg.norm(direct)


def test_one_members_models_agree_with_the_whole_network_for_each_of_its_coders():
    array, rng = array_of(solved(SMALL, "good", (0, 1, 2), 0.3), 3), np.random.default_rng(1)
    impedances, wave = list(SWITCHES.loads(rng.integers(0, 2, (3, 6)))), rng.normal(size=144) + 1j
    member, lit = array.member(1, impedances), array.receiving(1, impedances, wave)
    for states in rng.integers(0, 2, (3, 6)):
        whole = array.feed_vectors([impedances[0], SWITCHES.loads(states), impedances[2]])
        assert member.vectors(states) == pytest.approx(whole[1])
        assert lit.vectors(states) == pytest.approx(whole @ wave)


@pytest.mark.skipif(not BUILT.is_dir(), reason="the reference builds are absent")
def test_a_pair_is_the_one_that_other_code_solved():
    ours, theirs = (
        solved(WireGrid(), None, (0, 0), 0.75),
        load_antenna(BUILT / "grid5-pair-0.75.npz"),
    )
    mutual = theirs.z[:40, 40:]
    assert np.linalg.norm(ours.z[:40, 40:] - mutual) < 1e-3 * np.linalg.norm(mutual)


@pytest.mark.parametrize(("workmanship", "size", "extras"), [("good", 0.02, 2), ("rough", 0.05, 6)])
def test_a_build_is_off_in_size_and_its_wires_still_meet(workmanship, size, extras):
    def points(wires):
        return np.array([wire.ends_m for wire in (wires.ports + wires.metal)[:140]]).reshape(-1, 3)

    drawn, sizes = points(WireGrid().wires()), set()
    for seed in range(4):
        wires = Builds(WireGrid(), workmanship, (seed,)).wires()
        built = points(wires)
        sizes.add(np.vdot(built, drawn) / np.vdot(drawn, drawn) - 1)
        assert len(np.unique(built, axis=0)) == 25 * 5 and len(wires.metal) == 100 + extras
    assert min(sizes) < 0 < max(sizes) and np.ptp(np.abs([*sizes])) > 0.003
    assert np.abs([*sizes]) == pytest.approx(size, rel=0.55)


def test_a_build_scales_with_the_wavelength():
    low = Builds(WireGrid(3, 2, 915e6), "rough").solve([915e6], sphere=False)
    # Only the copper's loss does not scale.
    assert low.z == pytest.approx(solved(SMALL, "rough").z, rel=1e-2, abs=0.2)


def test_a_drawing_is_recognised_only_if_its_wires_give_the_same_network():
    assert drawing_of(bundled_antenna()).port_pixels.tolist() == WireGrid().port_pixels.tolist()
    assert drawing_of(solved(WireGrid(3, 2, feed_gap=5))).feed_gap == 5
    assert drawing_of(solved(WireGrid(3, 2, pitch=0.11))) is None
    assert drawing_of(solved(SMALL, "good")) is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((WireGrid(), None, (0, 0), 0.5), "0.55 to 8.5 wavelengths apart"),
        ((WireGrid(), None, (0, 0), float("nan")), "wavelengths apart"),
        ((WireGrid(), None, (0,) * 12, 0.6), "450 gaps"),
        ((WireGrid(arm=0.05, radius_m=1e-4), "rough"), "scatter"),
    ],
)
def test_what_cannot_be_built_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Builds(*arguments)
