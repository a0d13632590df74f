from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.bench import Bench
from models.files.antenna_file import bundled_antenna, save_antenna
from models.link import REFERENCE_POWER_W


def test_the_demo_gains_power_and_its_run_can_be_used(cli):
    """As it is shipped, and against the optimum that users are shown."""
    result = cli("demo", "--seed", 1, "--json").json
    assert result["readings"] <= 250
    assert result["gain_db"] == pytest.approx(
        10 * np.log10(result["p_dc_w"] / result["baseline_p_dc_w"])
    )
    assert result["baseline_p_dc_w"] < 0.85 * result["optimum_p_dc_w"] < result["p_dc_w"]
    assert [len(coder) for coder in result["tx_coders"] + result["rx_coders"]] == [39] * 3
    assert np.linalg.norm(result["tx_weights"]) == pytest.approx(1, abs=1e-3)

    (listed,) = cli("runs", "list", "--json").json["runs"]
    assert {key: result[key] for key in ("run_id", "status", "readings")}.items() <= listed.items()
    assert result.items() <= cli("runs", "show", result["run_id"], "--json").json.items()
    link = "--channel", result["channel_file"], "--tx", 2, "--rx", 1
    again = cli("optimize", *link, "--effort", 2.5, "--json").json
    assert again["p_dc_w"] == pytest.approx(result["p_dc_w"], rel=0.2)
    setting = hil.load_run().result.setting
    model = hil.demo_bench().link
    rf_w = model.rf_power_w(np.load(result["channel_file"]), setting, REFERENCE_POWER_W)
    assert model.rectified_w(rf_w) == pytest.approx(result["p_dc_w"], rel=0.05)


def test_the_summary_says_simulated_and_what_the_baseline_is(cli, small_bench, climb):
    from hil.reports.describe import BASELINE_DESCRIPTION

    ended = cli("run", small_bench, "--strategy", "climb", "--budget", 20, "--note", "first")
    assert "simulated" in ended.out
    assert BASELINE_DESCRIPTION in ended.out
    assert "warning: climbing is a toy" in ended.err
    cli("runs", "note", "last", "second")
    assert [
        line.split()[1] for line in cli("runs", "show").out.splitlines() if line.startswith("Note")
    ] == ["first", "second"]
    assert "completed" in cli("runs", "list").out


def test_ctrl_c_gives_130_and_the_command_that_resumes(cli, small_bench, climb, mocker):
    wait = mocker.patch.object(Bench, "wait", side_effect=[None] * 9 + [KeyboardInterrupt])
    ended = cli("run", small_bench, "--strategy", "climb", "--budget", 20, "--store", "lab")
    mocker.stop(wait)
    assert ended.status == 130
    assert (
        cli(*ended.err.split("to go on: hil ")[1].split(), "--json").json["status"] == "completed"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml: no such file"),
        (["run", "bench.toml", "--track", "soon"], "--track"),
        (["run", "bench.toml", "--store", "bench.toml"], "is a file"),
        (["run", "bench.toml", "--strategy", "coherent"], "receiver"),
        (["runs", "show", "abc"], "has no run 'abc'"),
        (["runs", "resume", "night.toml"], "is a campaign"),
        (["campaign", "status", "night.toml"], "has no campaign"),
    ],
)
def test_bad_input_gives_2(cli, small_bench, words, message):
    ended = cli(*words)
    assert ended.status == 2
    assert message in ended.err


@pytest.mark.usefixtures("hasty", "unscored")
def test_a_refit_tells_the_right_antenna_from_a_wrong_one(cli, small_bench, mocker):
    hil.run(small_bench, strategy="pilots", budget=80)
    antenna = bundled_antenna()
    order = [0, *range(39, 0, -1)]
    wrong = replace(antenna, z=antenna.z[order][:, order], e_oc=antenna.e_oc[:, order], sphere=None)
    save_antenna(wrong, Path("wrong.npz"))
    mocker.patch("hil.runs.session.open_bench", side_effect=AssertionError)
    refit = cli("runs", "replay", "--antenna", "wrong.npz", "-o", "H.npy", "--json").json
    assert refit["original_voltage_error"] < 0.05
    assert refit["voltage_error"] > 3 * refit["original_voltage_error"]
    assert np.load("H.npy").shape == (1, 8)
    same = cli("runs", "replay", "--bench", small_bench, "--json").json
    assert same["voltage_error"] == pytest.approx(refit["original_voltage_error"])


def test_init_writes_files_that_work_and_overwrites_none(cli):
    assert "lab/campaign.toml" in [
        Path(p).as_posix() for p in cli("init", "lab", "--json").json["files"]
    ]
    assert cli("campaign", "run", "lab/campaign.toml", "--dry-run").status == 0
    Path("lab/bench.toml").write_text("mine")
    assert cli("init", "lab", "--json").json["files"] == []
    assert Path("lab/bench.toml").read_text() == "mine"
