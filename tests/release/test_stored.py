"""Whatever a release stored opens whole, and what it left unfinished can be finished.

Later releases may retune a search. So only the plain strategies are held to their decisions, and
`adaptive` to what resume promises whether or not its decisions have changed.
"""

import json
import sqlite3
from contextlib import closing
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.release import contents
from tests.release.contents import command, differences, plain
from tests.release.releases import since
from tests.release.surface import json_keys

pytestmark = pytest.mark.usefixtures("lab")

# Computed, not stored: another processor rounds otherwise.
COMPUTED = 1e-5


def first(count, arrays):
    """The first rows of an array, or of each in a table of them."""
    if isinstance(arrays, dict):
        return {name: first(count, array) for name, array in arrays.items()}
    return arrays[:count] if isinstance(arrays, list) else arrays


def assert_readings_kept(recorded, run_id):
    before, now = recorded["runs"][run_id]["load_run"], plain(hil.load_run(run_id))
    arrays = {k: v for k, v in before.items() if k not in ("record", "result", "notes", "channel")}
    assert differences(arrays, first(before["record"]["readings"], now)) == []
    assert now["reading"] == list(range(now["record"]["readings"]))


def test_every_run_lists_loads_shows_and_exports_as_it_did(recorded):
    assert differences(recorded["list"], command("runs list")) == []
    present = {run.run_id: contents.run_contents(run.run_id) for run in hil.list_runs()}
    assert differences(recorded["runs"], present) == []


def test_matlab_and_netcdf_exports_hold_what_they_did(recorded):
    present = {run_id: contents.binary_exports(run_id) for run_id in recorded["binary_exports"]}
    assert differences(recorded["binary_exports"], present) == []


@pytest.mark.usefixtures("unplotted")
def test_a_report_gives_the_same_figures_with_the_notes_and_the_bench(recorded):
    run_id = recorded["ids"]["finished"]
    path, data = hil.write_report(run_id), recorded["runs"][run_id]["load_run"]
    assert set(recorded["report"]) - set(contents.report_numbers(path)) == set()
    page = unescape(path.read_text(encoding="utf-8"))
    for text in (run_id, *data["notes"], data["record"]["provenance"]["bench_text"]):
        assert text in page


@pytest.mark.parametrize("name", ["random", "codebook"])
def test_a_plain_search_replays_every_decision(recorded, name):
    replay = hil.replay_run(recorded["ids"][name])
    assert replay.reproduced
    assert replay.decisions > 10


@pytest.mark.parametrize("name", ["finished", "calibrated"])
def test_an_adaptive_search_replays_to_its_end(recorded, name):
    run_id = recorded["ids"][name]
    purposes = recorded["runs"][run_id]["load_run"]["purpose"]
    replay = hil.replay_run(run_id)
    assert replay.decisions == len(purposes) - purposes.count("ramp") + 1
    assert replay.matching > 0


@pytest.mark.parametrize("name", ["interrupted_random", "killed"])
def test_a_plain_search_resumes_to_the_result_that_the_release_reached(recorded, name):
    result = hil.resume_run(recorded["ids"][name], bench="bench.toml")
    assert_readings_kept(recorded, result.run_id)
    keys = ("run_id", "readings", "setting", "baseline", "p_dc_w", "channel_moved")
    expected = {key: recorded["resumed"][name][key] for key in keys}
    assert differences(expected, plain(result), tolerance=0.01) == []


@pytest.mark.parametrize("retuned", [False, True])
def test_an_adaptive_search_resumes_even_if_it_now_decides_otherwise(recorded, retuned):
    run_id, released = recorded["ids"]["interrupted_adaptive"], recorded["resumed"]
    if retuned:
        # The bench file fixes the world, so another seed changes only the strategy's choices.
        with closing(sqlite3.connect("hil-runs/runs.sqlite")) as database, database:
            database.execute("UPDATE runs SET seed = seed + 1 WHERE run_id = ?", (run_id,))
    decides_alike = hil.replay_run(run_id).reproduced
    result = hil.resume_run(run_id, bench="bench.toml")
    assert_readings_kept(recorded, run_id)
    assert hil.load_run(run_id).record.status == "completed"
    assert result.channel_moved is False
    assert result.p_dc_w > 0.8 * released["interrupted_adaptive"]["p_dc_w"]
    # Starting afresh would take another 40 readings.
    assert result.readings <= released["interrupted_adaptive"]["readings"] + 15
    assert any("other settings" in warning for warning in result.warnings) != decides_alike
    assert not (retuned and decides_alike)


@pytest.mark.usefixtures("unplotted")
def test_the_unfinished_campaign_reads_as_it_did_and_resumes(recorded):
    assert differences(recorded["campaign"], contents.campaign_contents()) == []
    begun = [point.run.run_id for point in hil.campaign_status().points if point.run]
    printed, released = (
        command("campaign resume --bench bench.toml"),
        recorded["resumed"]["campaign"],
    )
    assert set(released) <= set(printed)
    assert (printed["status"], printed["passed"]) == ("completed", True)
    keys = ("point", "kind", "status", "readings", "p_dc_w")
    expected = [{key: point[key] for key in keys} for point in released["points"]]
    assert differences(expected, printed["points"], tolerance=0.01) == []
    assert [point["run_id"] for point in printed["points"]][: len(begun)] == begun
    for run_id in begun:
        assert_readings_kept(recorded, run_id)


@pytest.mark.filterwarnings("ignore:.*stuck closed")
def test_calibration_files_give_the_model_that_the_release_made_of_them(recorded):
    run_id = recorded["ids"]["calibrated"]
    for source in (
        {"bench": "flawed.toml"},
        {"bench": "bench.toml", "calibration": "flawed.calibration"},
    ):
        refit = hil.refit_channel(run_id, **source)
        assert refit.voltage_error == pytest.approx(refit.original_voltage_error, rel=1e-3)
    assert hil.refit_channel(run_id, bench="bench.toml").voltage_error > 2 * refit.voltage_error


def test_a_new_run_uses_every_calibration_file_and_repeats_its_fault(recorded):
    result = hil.run("flawed.toml", strategy="random", budget=20)
    released = recorded["runs"][recorded["ids"]["calibrated"]]["show"]["attachments"]
    used = command(f"runs show {result.run_id}")["attachments"]
    assert used["calibration"] == released["calibration"]
    assert any("board:3" in warning for warning in result.warnings)


def test_antennas_and_the_codebook_give_the_same_physics(recorded):
    present = {line: command(line) for line in recorded["files"]}
    assert differences(recorded["files"], present, tolerance=COMPUTED) == []


def test_a_new_run_tries_the_whole_codebook():
    result = hil.run("bench.toml", codebook="codebook.json", budget=40)
    coders = json.loads(Path("codebook.json").read_text())["coders"]
    assert set(coders) <= set(hil.load_run(result.run_id).tx_coders[:, 0])


def test_the_starter_bench_and_campaign_mean_what_they_did(recorded):
    assert differences(recorded["starter"], contents.starter_contents()) == []


@pytest.mark.usefixtures("unplotted", "hasty")
def test_the_starter_study_goes_on_beside_its_stored_answers(recorded):
    released, printed = recorded["study"]["printed"], command(recorded["study"]["command"])
    # Answers are filed under the code that gave them, so later code computes its own.
    assert set(released) <= set(printed)
    assert printed["computed"] == released["reused"]
    powers_w = [[row["p_dc_w"] for row in study["rows"]] for study in (printed, released)]
    np.testing.assert_allclose(*powers_w, rtol=0.5)


@since("0.2.0")
@pytest.mark.usefixtures("unplotted", "hasty")
def test_a_comparison_goes_on_beside_its_stored_answers(recorded):
    released = recorded["comparison"]["printed"]
    printed = command(recorded["comparison"]["command"])
    assert set(json_keys(released)) - set(json_keys(printed)) == set()
    assert printed["computed"] == released["reused"]
    keys = ("strategy", "seed", "readings", "true_p_dc_w")
    expected = [{key: run[key] for key in keys} for run in released["runs"]]
    assert differences(expected, printed["runs"], tolerance=0.01) == []


@since("0.2.0")
def test_benches_of_other_loads_arrays_profiles_and_driver_files_mean_what_they_did(recorded):
    present = {path: contents.bench_contents(path) for path in recorded["benches"]}
    assert differences(recorded["benches"], present) == []


@since("0.2.0")
@pytest.mark.parametrize(
    ("name", "strategy"), [("states", None), ("array", None), ("own", "mine.py:search")]
)
def test_other_loads_an_array_and_a_users_strategy_replay_every_decision(recorded, name, strategy):
    replay = hil.replay_run(recorded["ids"][name], strategy=strategy)
    assert replay.reproduced
    assert replay.decisions > 10


@since("0.2.0")
@pytest.mark.parametrize("name", ["started", "varactors"])
def test_a_search_that_had_a_start_or_varactors_replays_to_its_end(recorded, name):
    test_an_adaptive_search_replays_to_its_end(recorded, name)


@since("0.2.0")
@pytest.mark.usefixtures("unscored")
@pytest.mark.parametrize("name", ["table", "drivers", "own", "varactors"])
def test_a_users_table_code_or_loads_resume_to_the_readings_that_the_release_took(recorded, name):
    run_id = recorded["ids"][f"interrupted_{name}"]
    released = recorded["resumed"][f"interrupted_{name}"]
    contents.move_back()
    Path("settings.csv").unlink()  # The run has a copy.
    hil.resume_run(run_id)
    assert_readings_kept(recorded, run_id)
    present = plain(hil.load_run(run_id))
    assert present["record"]["status"] == "completed"
    keys = ("purpose", "tx_coders", "rx_coders", "tx_weights", "backoff_db", "columns", "loads")
    assert differences({key: released[key] for key in keys}, present) == []
    if name != "drivers":  # That bench is on the real clock, so its noise never repeats.
        np.testing.assert_allclose(present["volts"], released["volts"], rtol=0.02, atol=2e-5)


@since("0.2.0")
@pytest.mark.usefixtures("unplotted")
def test_a_campaign_of_held_settings_reads_as_it_did_and_resumes_with_its_calls(recorded):
    campaign_id, released = recorded["ids"]["held"], recorded["resumed"]["held"]
    assert differences(recorded["held"], contents.campaign_contents(campaign_id)) == []
    contents.move_back()
    printed = command(f"campaign resume {campaign_id}")
    assert set(json_keys(released)) - set(json_keys(printed)) == set(), printed.get("error")
    keys = (
        "status",
        "setting",
        "held_from",
        "p_dc_w",
        "efficiency",
        "reached_deg",
        "sensor",
        "lot",
    )
    expected = [{key: point[key] for key in keys} for point in released["points"]]
    assert differences(expected, printed["points"], tolerance=0.01) == []


@since("0.2.0")
@pytest.mark.usefixtures("unscored")
def test_calibrations_of_networks_and_varactors_give_the_patterns_that_they_did(recorded):
    present = {path: contents.calibrated_patterns(path) for path in recorded["patterns"]}
    assert differences(recorded["patterns"], present, tolerance=COMPUTED) == []


@since("0.2.0")
@pytest.mark.usefixtures("unscored", "hasty")
def test_a_stored_run_can_be_measured_again_and_started_from(recorded):
    run_id = recorded["ids"]["varactors"]
    released = recorded["runs"][run_id]["load_run"]["result"]
    again = hil.measure("varactors.toml", from_run=run_id)
    powers_w = [released["p_dc_w"], released["baseline_p_dc_w"]]
    np.testing.assert_allclose(again.p_dc_w, powers_w, rtol=0.03)
    assert hil.run("varactors.toml", budget=20, start_from=run_id).p_dc_w > 0.8 * powers_w[0]


def test_the_comparison_passes_new_keys_and_names_any_other_change():
    released = {"a": [1.0, 2.0], "b": None}
    assert differences(released, {"a": [1.0, 2.0], "b": None, "c": 0}) == []
    assert differences(released, {"a": [1.0, 2.001]}) == [
        ".a[1] was 2.0 and is now 2.001",
        ".b was None and is now '<absent>'",
    ]
    assert differences(released, {"a": [1.0], "b": None}) == [".a was [1.0, 2.0] and is now [1.0]"]
