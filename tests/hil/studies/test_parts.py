"""Many-state loads and varactors in `hil optimize`, in studies and in the score's search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import hil
from hil.optimize.ellipsoid import pattern_ellipsoid
from hil.optimize.problem import Problem
from hil.optimize.thorough import finalists
from hil.studies.schema import Case
from hil.studies.tasks import trials_for
from models.link import Link
from models.loads import StateLoad
from models.network import fixed_antenna
from models.rectifier import Diode
from tests.hil.bench.test_loads import BIASED, LAW, LIMITS, PACKAGE, STATES, law_ohm
from tests.hil.bench.test_loads import FOUR as FOUR_TEXT
from tests.hil.optimize.test_kernels import gaussian
from tests.hil.optimize.test_load_kernels import FOUR, VARACTOR

VARACTOR_TEXT = LIMITS + LAW + PACKAGE


@pytest.fixture
def files(bench_text, tmp_path):
    def write(end, tables):
        bench, channel = tmp_path / "bench.toml", tmp_path / "h.npy"
        bench.write_text(bench_text().replace('switches = "board:0-11"', end) + tables)
        np.save(
            channel, gaussian(np.random.default_rng(0), *hil.load_bench(bench).link.channel_shape)
        )
        return bench, channel

    return write


@pytest.mark.parametrize("load", [FOUR, StateLoad(FOUR.z + np.array([9, 0, 3, 40])), VARACTOR])
def test_the_ellipsoid_holds_every_coder(cut_down, load):
    model = cut_down(5, 1, load)
    states = np.linspace(0, load.state_count - 1, 5).astype(int)
    vectors = model.vectors(np.array(list(itertools.product(states, repeat=5))))
    reach = np.linalg.norm(vectors @ np.linalg.pinv(pattern_ellipsoid(model), 1e-6).T, axis=1)
    assert 0.5 < reach.max() <= 1 + 1e-9


def test_the_scores_biases_leave_the_grid_and_no_others_nearby_are_better(cut_down):
    model, rng = cut_down(6, 2, VARACTOR), np.random.default_rng(0)
    link, channel = Link((model,), (fixed_antenna(),), (Diode(),)), gaussian(rng, 1, 7)
    best = finalists(Problem(link, channel, 1e-6), rng)[0]
    biases_v, best_w = VARACTOR.controls(best.tx_coders[0], 6), link.dc_power_w(channel, best, 1e-6)

    def loss(trial_v):
        return -link.dc_power_w(channel, replace(best, tx_coders=[trial_v]), 1e-6) / best_w

    assert not np.isin(biases_v, VARACTOR.biases_v).all()
    for start in (biases_v, *rng.uniform(0, 3, (3, 6))):
        found = minimize(loss, start, bounds=[(0, 8)] * 6, options={"eps": 1e-6, "maxiter": 30})
        assert -found.fun < 1.0003


def test_a_bench_of_varactors_gives_biases_within_its_limits_and_their_reactances(files, cli):
    bench, channel = files(BIASED, VARACTOR_TEXT)
    best = hil.optimize_channel(channel, bench=bench, effort=0.02, coding="continuous")
    (biases_v,) = best.tx_biases_v
    assert 0.5 <= min(biases_v) < max(biases_v) <= 8 and best.p_dc_w < best.bound_p_dc_w
    np.testing.assert_allclose(best.tx_reactances[0], law_ohm(biases_v).imag, atol=0.3)
    link = hil.load_bench(bench).link
    assert best.p_dc_w == pytest.approx(
        link.dc_power_w(np.load(channel), best.setting, 1e-6), abs=0
    )
    given = ("optimize", "--bench", bench, "--channel", channel, "--coder", "1.2345 " * 12)
    assert cli(*given, "--json").json["tx_biases_v"] == [[1.2345] * 12]
    assert "1.2345 V" in cli(*given).out


def test_a_bench_of_four_states_gives_states_and_refuses_what_is_for_switches(files):
    bench, channel = files(STATES, FOUR_TEXT)
    best = hil.optimize_channel(channel, bench=hil.load_bench(bench), effort=0.02)
    assert "".join(map(str, best.tx_states[0])) == best.setting.tx_coders[0]
    assert max(best.tx_states[0]) > 1 and not best.tx_biases_v
    for wrong, message in (
        ({"codebook_size": 4}, "a codebook holds bits"),
        ({"method": "paper"}, "for switches"),
        ({"switch_on": 1}, "that of the bench"),
        ({"tx": 2}, "that link has 1"),
        ({"coder": "4" * 12}, "no state 4"),
    ):
        with pytest.raises(hil.InputError, match=message):
            hil.optimize_channel(channel, bench=bench, **wrong)


def test_a_study_compares_parts_and_files_its_answers_by_their_content(
    small_antenna, tmp_path, unplotted
):
    study, table = tmp_path / "parts.toml", tmp_path / "z.csv"
    study.write_text(
        f"channels = 2\nbaseline = 'a'\n[sweep]\nantenna = '{small_antenna}'\neffort = 0.02\n"
        "frequency = '2.4 GHz'\n"
        "[[variant]]\nlabel = 'a'\nswitch_on = '2+6j'\nswitch_off = '-1300j'\n"
        "[[variant]]\nlabel = 'b'\nswitches = { states = ['2+6j', '-1300j'] }\n"
        "[[variant]]\nlabel = 'c'\nvaractors = { min_bias = 0, max_bias = 1, table = 'z.csv' }\n"
    )
    gains_db = []
    for ohm, computed in ((2, 6), (2, 0), (20, 2)):
        table.write_text(f"Bias (V),R (ohm),X (ohm)\n0,{ohm},6\n1,{ohm},-1300\n")
        result = hil.run_study(study, store=tmp_path, workers=1)
        assert result.computed == computed and abs(result.rows[1]["gain_db"]) < 0.5
        gains_db.append(result.rows[2]["gain_db"])
    assert gains_db[0] == gains_db[1] > gains_db[2]
    assert "max_bias = 1" in result.rows[2]["varactors"]
    with pytest.raises(hil.InputError, match=r"c: varactors: .*not both"):
        hil.run_study(study, store=tmp_path, overrides={"c.switches": {"on": 1}})


def test_a_codebook_is_trained_again_for_other_loads_or_code(monkeypatch):
    def key(**settings):
        return trials_for(Case(coding="codebook", design="random", **settings), 0, 2).needs.key

    keys = {key(), key(), key(switch_on="2+6j"), key(switches={"on": "3+6j"})}
    monkeypatch.setattr("hil.studies.tasks.code_identity", lambda: "another commit")
    assert len({*keys, key()}) == 4
