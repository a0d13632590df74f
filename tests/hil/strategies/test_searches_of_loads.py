"""The searches with a model, on many-state loads and varactors that are off their stated values."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from calibration.antenna.network_refit import NetworkRefit
from calibration.channel.estimator import settled_estimator
from hil.bench.model import BenchModel
from hil.optimize import deep_search, pool, search
from hil.strategies import learner
from hil.strategies.model_free import random_setting
from models.link import REFERENCE_POWER_W, Link
from models.loads import StateLoad
from models.rectifier import Diode
from models.setting import Reading

# No other test has these loads, so none is handed the thin pools that are cached for them.
FOUR = '[switches]\nstates = ["2+6j", "2-110j", "2-400j", "-1300j"]\n'
VARACTOR = """[varactors]
min_bias = "0 V"
max_bias = "8 V"
junction_capacitance = "1.2 pF"
junction_potential = "0.7 V"
grading = 1.3
series_resistance = "2 ohm"
package_inductance = "10 nH"
"""


@pytest.fixture
def bench(bench_text, tmp_path, monkeypatch, unscored):
    # What is learnt is under test here, not how deep the search for coders goes.
    for name in ("_STARTS", "_ROUNDS"):
        monkeypatch.setattr(search, name, 2)
    monkeypatch.setattr(learner, "stock_effort", lambda _: 0.2)
    monkeypatch.setattr(pool, "_STOCK_DIRECTIONS", 100)
    monkeypatch.setattr(pool, "_GAIN_STEPS", 100)
    monkeypatch.setattr(learner, "_WIDELY", learner._WIDELY._replace(draws=8))
    monkeypatch.setattr(learner, "_NEARBY", learner._NEARBY._replace(draws=24))
    monkeypatch.setattr(deep_search, "_STEPS", 100)

    def make(table, *truth, seed=1, **layout):
        end = 'switches = "board:0-23"' if table == FOUR else 'varactors = "board:0-11"'
        text = bench_text('parts = "unknown"', f"seed = {seed}", *truth, power_dbm=-25, **layout)
        path = tmp_path / "bench.toml"
        path.write_text(text.replace('switches = "board:0-11"', end) + table, encoding="utf-8")
        return path

    return make


def test_adaptive_learns_varactors_tracks_resumes_and_replays(bench, tmp_path, cut_at):
    path = bench(VARACTOR, 'varactors.dead = ["board:2"]', "channel.jumps = [13]", seed=2)
    with pytest.raises(KeyboardInterrupt):
        hil.run(path, budget=220, track_s=12, store=tmp_path, on_event=cut_at(20))
    result = hil.resume_run(store=tmp_path)
    assert "The varactors were refitted" in result.warnings[0]
    assert "port 2: dead channel" in " ".join(result.warnings)
    data = hil.load_run(store=tmp_path)
    frozen_w = data.p_dc_w[np.argmax(data.time_s > 13.1)]
    assert result.true_p_dc_w > max(3 * frozen_w, 2 * result.baseline_p_dc_w)
    assert hil.replay_run(store=tmp_path).reproduced


@pytest.mark.parametrize("strategy", ["pilots", "coherent"])
def test_loads_that_are_off_are_learnt_before_the_pilots(bench, tmp_path, strategy):
    path = bench(FOUR, "switches.error = 0.3", receiver="radio")
    result = hil.run(path, strategy=strategy, budget=130, store=tmp_path)
    assert "The loads were refitted" in result.warnings[0]
    assert result.gain_db > 3


def test_coherent_takes_calibrated_loads_as_they_are(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(BenchModel, "vouches_for", lambda *_: True)
    path = bench(FOUR, receiver="radio")
    hil.run(path, strategy="coherent", budget=60, store=tmp_path)
    assert "check" not in hil.load_run(store=tmp_path).purpose


def test_loads_at_both_ends_are_refitted_with_the_channel(cut_down):
    rng, z = np.random.default_rng(0), np.array([2 + 6j, 2 - 100j, 2 - 400j, -1300j])
    stated = cut_down(8, switches=StateLoad(z))
    stated = replace(stated, modes=stated.modes[:3])
    tx, rx = (
        replace(stated, switches=StateLoad(z[:, None] * rng.normal(1.15, 0.05, (4, 8))))
        for _ in range(2)
    )
    link, true = (Link((a,), (b,), (Diode(),)) for a, b in ((stated, stated), (tx, rx)))
    channel = 30 * rng.normal(size=(3, 6)).view(complex)
    settings = [random_setting(link, rng) for _ in range(200)]
    powers_w = [true.rf_power_w(channel, setting, REFERENCE_POWER_W)[0] for setting in settings]
    readings = [
        Reading(k, 0.0, setting, (float(Diode().voltage(power_w)),))
        for k, (setting, power_w) in enumerate(zip(settings, powers_w, strict=True))
    ]
    estimator, loads = settled_estimator(link, readings), NetworkRefit(link, calibrated=False)
    before = estimator.misfit
    assert loads.refit(estimator)
    estimator.refine(10)
    assert estimator.misfit < before / 2
    coders = stated.random_states(rng, 100)
    for found, real in ((estimator.link.tx[0], tx), (estimator.link.rx[0], rx)):
        errors = [np.linalg.norm(m.vectors(coders) - real.vectors(coders)) for m in (found, stated)]
        assert errors[0] < errors[1] / 2
