"""Tracking after a jump, on a bench that mixes loads of four states with varactors."""

import numpy as np
import pytest

import hil
from calibration.channel.estimator import ChannelEstimator
from hil.bench import parse_bench
from tests.load_tables import FOUR_STATES, VARACTORS

pytestmark = pytest.mark.usefixtures("unscored", "hasty")


@pytest.fixture
def tracked(bench_text, tmp_path):
    def run(strategy, *truth):
        jump = "channel.jumps = [12]"
        text = bench_text(jump, *truth, rx="P", receiver="radio", power_dbm=-25)
        text = text.replace('switches = "board:0-11"', 'varactors = "board:0-11"')
        spec = parse_bench(text.replace("board:12-23", "board:12-35") + FOUR_STATES + VARACTORS)
        result = hil.run(spec, strategy=strategy, budget=170, track_s=15, seed=1, store=tmp_path)
        data = hil.load_run(store=tmp_path)
        frozen_w = data.p_dc_w[data.purpose == "hold"].min()
        return result, data, frozen_w

    return run


def test_after_coherent_the_probes_have_phases(tracked, monkeypatch):
    phased, add = [], ChannelEstimator.add
    monkeypatch.setattr(
        ChannelEstimator, "add", lambda self, r: (phased.append(self.phased), add(self, r))[1]
    )
    result, data, frozen_w = tracked("coherent", "receiver.frequency_offset = 3.1")
    first, *_, last = np.flatnonzero(data.purpose == "hold")
    assert set(data.purpose[first:last]) == {"hold", "probe"}
    assert np.isfinite(data.phasors[first:last]).all()
    assert phased[-1]
    assert result.true_p_dc_w > max(3 * frozen_w, 2 * result.baseline_p_dc_w)


def test_without_a_model_rounds_of_flips_go_on_while_they_pay(tracked):
    result, _, frozen_w = tracked("sebo")
    assert result.tracked.probes > 2 * (12 + 12)
    assert result.true_p_dc_w > 1.4 * frozen_w
