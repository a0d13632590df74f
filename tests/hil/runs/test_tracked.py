"""The record of a run that tracked a moving channel, and was cut short meanwhile."""

import numpy as np
import pytest
from scipy.io import loadmat

import hil
from hil.reports.uncertainty import gain_uncertainty_db
from hil.runs.store import Store


@pytest.fixture(scope="module")
def tracked(tmp_path_factory, bench_text):
    """The store, and the result. The channel is replaced just after the cut."""
    folder = tmp_path_factory.mktemp("tracked")
    bench, store = folder / "bench.toml", folder / "hil-runs"
    bench.write_text(bench_text(), encoding="utf-8")
    cut_s = []

    def cut(event):
        if isinstance(event, hil.Measured) and event.reading.time_s > 20:
            cut_s.append(event.reading.time_s)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.run(bench, strategy="pilots", budget=50, track_s=40, store=store, on_event=cut)
    bench.write_text(bench_text(f"channel = {{ jumps = [{cut_s[0]}] }}"), encoding="utf-8")
    return store, hil.resume_run(store=store, accept_changes=True)


def test_tracking_goes_on_for_the_rest_of_its_time_and_replays(tracked):
    store, result = tracked
    assert result.tracked.duration_s == pytest.approx(40, abs=2)
    assert result.tracked.probes > 0
    assert hil.replay_run(store=store).reproduced


def test_a_moved_channel_is_reported_without_advice_to_start_again(tracked):
    _, result = tracked
    assert result.channel_moved
    assert any("Tracking goes on" in warning for warning in result.warnings)


def test_the_channels_motion_is_not_taken_for_noise(tracked):
    with Store(tracked[0]) as opened:
        assert gain_uncertainty_db(opened, opened.find("last")) < 1


def test_a_refit_takes_the_search_alone(tracked):
    refit = hil.refit_channel(store=tracked[0])
    assert refit.readings == np.argmax(hil.load_run(store=tracked[0]).purpose == "hold")


def test_show_and_export_give_the_mean_power(tracked, cli):
    store, result = tracked
    assert "then tracking for 40 s" in cli("runs", "show", "--store", store).out
    assert cli("runs", "show", "--store", store, "--json").json["tracked"] == vars(result.tracked)
    cli("runs", "export", "last", "-o", "run.mat", "--store", store)
    info = loadmat("run.mat", simplify_cells=True)["info"]
    assert info["tracked_p_dc_w"] == result.tracked.mean_p_dc_w
