import numpy as np
import pytest
from scipy.io import savemat

import hil
from hil.optimize.optimum import find_optimum
from hil.optimize.problem import Problem
from hil.optimize.setup import Setup
from hil.optimize.solve import alternate_sebo
from hil.optimize.starts import with_coders
from models.channel import rayleigh
from models.files.codebook_file import bundled_codebook
from models.link import Link
from models.rectifier import Diode

CHANNEL = rayleigh((14, 14), np.random.default_rng(0))
PAPER = {"pattern": "normalized", "rectifier": "taylor"}


@pytest.mark.filterwarnings("ignore:the Taylor rectifier")
@pytest.mark.parametrize("models", [{}, PAPER], ids=["bench", "paper"])
@pytest.mark.parametrize("combining", ["dc", "rf", "analog"])
def test_more_freedom_gives_more_power_under_every_combining(models, combining):
    hardware = {"tx": 2, "rx": 2, "combining": combining, **models}
    found = [
        hil.optimize_channel(CHANNEL, coding="fixed", **hardware),
        hil.optimize_channel(CHANNEL, codebook_size=8, effort=0.2, **hardware),
        hil.optimize_channel(CHANNEL, effort=0.05, rounds=2, **hardware),
        hil.optimize_channel(CHANNEL, coding="continuous", effort=0.05, rounds=2, **hardware),
    ]
    assert np.all(np.diff([best.p_dc_w for best in found]) > 0)
    assert all(best.gap_db > 0 for best in found)
    link, coded = Setup(**hardware).link(), found[1].setting
    assert set(coded.tx_coders + coded.rx_coders) <= set(bundled_codebook().coders[:8])
    for best in found[:3]:
        assert best.p_dc_w == pytest.approx(link.dc_power_w(CHANNEL, best.setting, 1e-6))
        assert len(best.setting.rx_weights) == (0 if combining == "dc" else 2)


@pytest.mark.parametrize("seed", range(6))
def test_with_the_same_antennas_the_combining_schemes_keep_their_order(seed):
    channel = rayleigh((4, 3), np.random.default_rng(seed))

    def power_w(**settings):
        plain = {"tx": 3, "rx": 4, "fixed_tx": "all", "fixed_rx": "all", "coding": "fixed"}
        return hil.optimize_channel(channel, **plain, **settings).p_dc_w

    rf_w, analog_w = power_w(combining="rf"), power_w(combining="analog")
    ideal_w = Diode().dc_power_w(1e-6 * np.linalg.norm(channel, 2) ** 2)
    assert rf_w == pytest.approx(ideal_w, rel=1e-6, abs=0)
    assert rf_w > analog_w > power_w(combining="analog", phase_bits=2)
    assert analog_w > power_w(combining="fixed")
    assert rf_w > power_w() > power_w(beamforming="svd")


@pytest.mark.parametrize("combining", ["dc", "rf", "analog"])
def test_algorithm_1_never_lowers_the_power(combining):
    link, rng = Setup(tx=2, rx=2, combining=combining).link(), np.random.default_rng(0)
    problem = Problem(link, CHANNEL, 1e-6)
    steps = with_coders(problem, tuple(rng.integers(0, 2, (4, 39), dtype=np.uint8)))
    for _ in range(4):
        steps.append(alternate_sebo(problem, steps[-1], rng, block_size=4, rounds=2))
    powers_w = [link.dc_power_w(CHANNEL, step.setting(), 1e-6) for step in steps]
    assert powers_w == sorted(powers_w) and powers_w[-1] > 3 * powers_w[0]


@pytest.mark.parametrize("pattern", ["realized", "normalized"])
@pytest.mark.parametrize("seed", range(3))
def test_two_small_antennas_match_every_pair_of_coders(cut_down, pattern, seed):
    model, rng = cut_down(8, seed, pattern=pattern), np.random.default_rng(seed)
    vectors = model.vectors((np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.uint8))
    channel = rayleigh((7, 7), rng)
    best = find_optimum(Link((model,), (model,), (Diode(),)), channel, Setup(effort=1), (), rng)
    assert best.rf_power_w[0] == pytest.approx(
        1e-6 * np.max(np.abs(vectors @ channel @ vectors.T) ** 2)
    )


def test_a_seed_gives_one_result():
    found = [hil.optimize_channel(CHANNEL[:7, :7], method="paper", seed=s) for s in (1, 1, 2)]
    assert found[0] == found[1] != found[2]


def test_a_dead_antenna_leaves_the_others_their_power():
    channel = CHANNEL.copy()
    channel[7:], channel[:, 7:] = 0, 0
    alone = hil.optimize_channel(channel[:7, :7], coding="fixed")
    for settings in ({"coding": "fixed"}, {"rounds": 1, "method": "paper"}, {"codebook_size": 8}):
        best = hil.optimize_channel(channel, tx=2, rx=2, **settings)
        assert 0.999 * alone.p_dc_w <= best.p_dc_w <= best.bound_p_dc_w
        assert abs(best.setting.tx_weights[0]) == pytest.approx(1)


def test_every_kind_of_channel_file_gives_the_same(tmp_path):
    np.save(tmp_path / "h.npy", np.asfortranarray(CHANNEL).astype(">c16"))
    np.savez(tmp_path / "h.npz", frequency=2.4e9, H_C=CHANNEL)
    savemat(tmp_path / "h.mat", {"measured": CHANNEL})
    settings = {"tx": 2, "rx": 2, "coding": "fixed"}
    for path in (tmp_path / "h.npy", tmp_path / "h.npz", str(tmp_path / "h.mat")):
        assert hil.optimize_channel(path, **settings) == hil.optimize_channel(CHANNEL, **settings)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (CHANNEL, r"shape \(14, 14\).*need \(7, 7\); it would fit --tx 2 --rx 2"),
        (np.ones((5, 5)), "a pixel antenna has 7 rows or columns"),
        (np.ones((3, 7, 7)), "give one complex matrix"),
        (np.where(np.eye(7), np.nan, 1), "NaN"),
        (np.full((7, 7), np.inf), "infinity"),
        (np.zeros((7, 7)), "all zero"),
        (np.full((7, 7), 1e200), "outside -250 to 90 dBm"),
        (np.full((7, 7), 1e-200), "outside -250 to 90 dBm"),
        (np.full((7, 7), "1"), "must hold numbers"),
        ([[1, 2], [3]], "rows differ in length"),
    ],
)
def test_an_unusable_channel_is_refused_with_its_cause(channel, message):
    with pytest.raises(hil.InputError, match=message):
        hil.optimize_channel(channel)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx": 33}, "tx: .*32"),
        ({"rx": 0}, "rx: .*1"),
        ({"block_size": 21}, "block_size: .*20"),
        ({"effort": 1e6}, "effort: .*1000"),
        ({"rectifier": "taylor", "taylor_order": 3}, "taylor_order: .*multiple of 2"),
        ({"fixed_tx": [1]}, "from 0 to 0"),
        ({"switch_on": -1}, "resistance of 0 or more"),
        ({"min_reactance": 5, "max_reactance": -5}, "must be below"),
        ({"coder": "0101"}, "4 bits but the antenna has 39"),
        ({"codebook_size": 2000}, "has 1024 coders"),
        ({"combinig": "rf"}, "combining"),
        ({"seed": -1}, "seed"),
    ],
)
def test_settings_past_their_limits_are_refused(settings, message):
    with pytest.raises(hil.InputError, match=message):
        hil.optimize_channel(CHANNEL[:7, :7], **settings)


def test_a_setting_without_effect_is_pointed_out():
    with pytest.warns(UserWarning, match="phase_bits has no effect"):
        hil.optimize_channel(CHANNEL[:7, :7], coding="fixed", phase_bits=2)
