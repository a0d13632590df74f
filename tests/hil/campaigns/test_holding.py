import csv
import runpy
import shutil
import socketserver
import threading
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.campaigns.columns import is_angle
from hil.campaigns.outcomes import _power_w
from hil.campaigns.status import point_rows
from hil.reports.campaign_axes import varied_axes
from hil.reports.campaign_plots import sweep_figure
from models.files.antenna_file import bundled_antenna

EXAMPLES = Path(__file__).parents[3] / "examples"
LAB = """
from pathlib import Path

def turn(angle_deg):
    with Path(__file__).with_name("turns.txt").open("a") as file:
        file.write(f"{angle_deg!r} ")
    return {"angle_deg": angle_deg + 0.1, "=note": "=1+1", "status": float("nan")}

def sensor(tx_gain_db):
    return {"rf_power_dbm": tx_gain_db - 5}

def generator():
    return {"rf_power_w": 1e-3}
"""
AIM = '[[step]]\nname = "aim"\n'
CUT = """[[step]]
name = "cut"
call = "lab.py:turn"
sweep.arguments.angle_deg = { from = 0, to = 240, step = 120 }
sweep.best_of = "aim"
"""
MINE = """
open(__file__ + ".ran", "w").close()
import hil

def search(trial):
    while True:
        trial.measure(hil.Setting([trial.rng.integers(0, 2, trial.options["bits"]), ""], [""]))
"""


@pytest.fixture
def turns(tmp_path):
    (tmp_path / "lab.py").write_text(LAB)
    rows = [f"shut,b{'0' * 39},7", f"open,b{'1' * 39},007"]
    (tmp_path / "given.csv").write_text("\n".join(["Name,tx0_coder,batch", *rows]))
    return lambda: (tmp_path / "turns.txt").read_text().split()


def held(status):
    return [row for row in point_rows(status.points) if row["kind"] == "measure"]


@pytest.mark.usefixtures("unplotted")
def test_the_best_setting_is_held_at_each_angle_and_calls_fill_columns(cli, campaign, turns):
    ended = cli("campaign", "run", campaign(AIM + CUT, "reference_every = 9"), "--json")
    aim, *rows = (row for row in ended.json["points"] if row["kind"] in ("run", "measure"))
    assert turns() == ["0", "120", "240", "0"]
    assert "the result is flat" in ended.err
    assert [row["angle_deg"] for row in rows] == [0, 120, 240]
    assert [row["returned_angle_deg"] for row in rows] == [0.1, 120.1, 240.1]
    assert {(row["held_from"], row["returned_status"]) for row in rows} == {(1, None)}
    assert [row["gain_db"] for row in rows] == pytest.approx([aim["gain_db"]] * 3, abs=0.2)
    assert rows[0]["p_dc_dbm"] == pytest.approx(10 * np.log10(rows[0]["p_dc_w"] * 1000))
    with Path(ended.json["table"]).open(newline="") as file:
        assert list(csv.DictReader(file))[3]["'=note"] == "'=1+1"
    assert "<th>returned_angle_deg</th>" in Path(ended.json["report"]).read_text("utf-8")


def test_given_settings_follow_the_square_law_under_a_large_offset(
    campaign, small_bench, turns, store
):
    weak = small_bench.read_text().replace("-15 dBm", "-35 dBm") + 'meter.offset = "2 mV"'
    small_bench.write_text(weak)
    step = '[[step]]\nsweep = { settings = "given.csv", tx_gain = [-13, -10] }\n'
    status = hil.run_campaign(campaign(step + '[thresholds]\nmin_power = "1 mW"'), store=store)
    rows = held(status)
    assert [(row["setting"], row["batch"]) for row in rows] == [("shut", 7), ("open", "007")] * 2
    assert rows[2]["p_dc_dbm"] - rows[0]["p_dc_dbm"] == pytest.approx(6, abs=0.4)
    assert len(status.violations) == 4


def test_a_held_power_lies_in_its_interval_19_times_in_20_or_more(small_bench):
    link, rng = hil.load_bench(small_bench).link, np.random.default_rng(0)
    found = np.array(
        [_power_w(link, *rng.normal([[[0.05]], [[0.01]]], 1e-4, (2, 5, 1))) for _ in range(1000)]
    )
    assert 0.95 <= np.mean(np.abs(found[:, 0] - 0.04**2 / 5000) < found[:, 1]) < 0.99


def test_read_runs_with_the_held_setting_on_the_air(campaign, turns, store, benches, mocker):
    from hil.campaigns.calls import Caller

    volts, call = [], Caller.__call__

    def spying(*arguments):
        volts.append(benches[-1].world.mean_volts(1.0, 0.02)[0])
        return call(*arguments)

    mocker.patch.object(Caller, "__call__", spying)
    step = '[[step]]\nread = "lab.py:sensor"\nsweep = { best_of = 1, tx_gain = [-20, -10] }'
    status = hil.run_campaign(campaign(AIM + step), store=store)
    rows = held(status)
    assert np.square(volts) / 5000 == pytest.approx([row["p_dc_w"] for row in rows], rel=0.02)
    assert rows[1]["efficiency"] == pytest.approx(rows[1]["p_dc_w"] / 10**-4.5)

    runs = status.runs[1:]
    (axis,) = axes = varied_axes(runs)
    power, gain, efficiency, dbm = sweep_figure(runs, axis, axes)[0].axes
    assert dbm.get_ylim() == pytest.approx(10 * np.log10(power.get_ylim()) + 30)
    assert efficiency.lines[0].get_ydata().tolist() == [row["efficiency"] for row in rows]
    lengths = [np.ptp(bar[:, 1]) / 2 for bar in gain.collections[0].get_segments()]
    assert lengths == pytest.approx([row["gain_uncertainty_db"] for row in rows])


@pytest.mark.parametrize(("gains", "p_rf_w"), [("-10", 1e-3), ("[-20, -10]", None)])
def test_a_calls_rf_power_holds_for_one_gain_only(campaign, turns, store, gains, p_rf_w):
    path = campaign(f'tx_gain = {gains}\n[[step]]\ncall = "lab.py:generator"')
    assert hil.run_campaign(path, store=store).runs[0].value("p_rf_w") == p_rf_w


@pytest.mark.usefixtures("unplotted", "unscored")
def test_a_power_meters_calibration_gives_the_true_rf_input_at_its_frequency(
    tmp_path, bench_text, store
):
    from hil.bench.assembly.twins import make_world
    from sims.clock import VirtualClock

    bench = tmp_path / "bench.toml"
    bench.write_text(bench_text("seed = 1", 'parts = "unknown"', tx="F", power_dbm=0))
    truth = make_world(hil.load_bench(bench), 1, VirtualClock(0)).truth(-10, [0], [0])
    true_w = truth.link.rf_power_w(truth.channel, hil.Setting([""], [""]), truth.power_w)[0]
    volts = truth.link.rectifiers[0].voltage(true_w / 2)
    (tmp_path / "meter.csv").write_text(f"power (W),voltage (V)\n{true_w / 2},{volts}\n")
    (tmp_path / "on.csv").write_text("tx0_weight_re,tx0_weight_im\n1,0\n")
    sweep = 'settings = "on.csv", tx_gain = -16, frequency = ["2.4 GHz", "2.45 GHz"]'
    (path := tmp_path / "c.toml").write_text(f'bench = "bench.toml"\nsweep = {{ {sweep} }}')
    assert hil.run_campaign(path, store=store).runs[0].efficiency is None
    hil.calibrate(bench, ["rectifier"], power_meter=tmp_path / "meter.csv", store=store)
    here, detuned = hil.run_campaign(path, store=store).runs
    assert here.value("p_rf_w") == pytest.approx(true_w * 10**-0.6, rel=0.05)
    assert detuned.efficiency is None


def test_a_cut_resumes_and_a_retry_returns_only_to_the_failed_angle(campaign, turns, store, cut_at):
    path = campaign(AIM + CUT, "retries = 0")
    fail, stop = cut_at(20, hil.BenchFault), cut_at(25)
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(path, store=store, on_event=lambda event: (fail(event), stop(event)))
    rows = held(hil.resume_campaign(store=store))
    assert [row["status"] for row in rows] == ["failed", "done", "done"]
    assert (rows[1]["attempts"], rows[1]["returned_angle_deg"]) == (2, 120.1)
    rows = held(hil.resume_campaign(store=store, retry_failed=True))
    assert [row["p_dc_w"] for row in rows] == pytest.approx([rows[2]["p_dc_w"]] * 3, rel=0.02)
    assert turns() == ["0", "120", "240", "0", "240"]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (CUT, "best_of: 'aim' is no earlier step"),
        (AIM + CUT + "sweep.tx = [[0]]", "same active antennas"),
        (AIM + CUT + "arguments.angle_deg = 1", "swept too"),
        (AIM + CUT.replace("arguments.", ""), r"write sweep\.arguments\.angle_deg"),
        (AIM + CUT.replace("angle_deg", "angle"), "takes no argument 'angle'"),
        (AIM + CUT.replace("120", "0"), "angle_deg: the step is too small"),
        (AIM + CUT.replace("120", "0.02") + "sweep.repeats = 2", "24,003 points"),
        (AIM + CUT + 'read = "lab.py:turn"', "can be given only frequency_hz"),
        (AIM + 'read = "lab.py:sensor"', "while a setting is held"),
        (AIM + "sweep.arguments.x = [1]", "no call"),
        (AIM + "sweep.tx_gain = 0", r"step\[0\]\.sweep\.tx_gain"),
        (AIM + 'sweep.settings = "lab.py"', r"sweep\.settings: .*no column"),
        (AIM + 'sweep.settings = "given.csv"\n[thresholds]\nmin_gain = 3', "no baseline"),
        (AIM + 'sweep.strategy = "lab.py:trun"', 'did you mean "turn"'),
        ("options = { size = 1 }", "a strategy of your own"),
        ('frequency = ["2.4 GHz", "3.5 GHz"]', r"sweep\.frequency: .*cannot be simulated at 3\.5"),
    ],
)
def test_the_dry_run_refuses(campaign, turns, rest, message):
    with pytest.raises(hil.InputError, match=message):
        hil.load_campaign(campaign(rest))


def test_a_users_strategy_runs_only_for_its_points_and_resumes_unchanged(
    campaign, tmp_path, store, cut_at
):
    (code := tmp_path / "Mine.py").write_text(MINE)
    own = 'sweep = { strategy = "Mine.py:search", options.bits = 39, budget = 25, repeats = 2 }'
    plan = hil.load_campaign(campaign(AIM + own))
    with pytest.raises(KeyboardInterrupt):
        assert not (tmp_path / "Mine.py.ran").exists()
        hil.run_campaign(plan, store=store, on_event=cut_at(15))
    code.write_text(MINE + "# edited")
    with pytest.raises(hil.InputError, match=r"Mine\.py:search has changed"):
        hil.resume_campaign(store=store)
    status = hil.resume_campaign(store=store, accept_changes=True)
    assert [run.run.header.strategy for run in status.runs] == ["Mine.py:search"] * 2
    assert (status.passed, len(hil.list_runs(store))) == (True, 2)


def test_a_direction_is_known_by_its_name():
    assert [is_angle(name) for name in ("azimuth", "phase_deg", "angle_rad")] == [
        True,
        False,
        False,
    ]


@pytest.mark.usefixtures("hasty", "unscored")
def test_the_examples_cut_is_the_pattern_of_the_held_coder(tmp_path, store):
    assert hil.load_campaign(EXAMPLES / "pattern_cut.toml").runs == 73
    path = Path(shutil.copytree(EXAMPLES, tmp_path / "examples"), "pattern_cut.toml")
    path.write_text(path.read_text().replace("step = 5", "step = 40"))
    aim, *cut = hil.run_campaign(path, store=store).runs
    link = hil.load_bench(path.with_name("turntable_bench.toml")).link
    rf_w = link.rectifiers[0].rf_power_w(np.sqrt([5000 * run.value("p_dc_w") for run in cut]))
    gain = bundled_antenna().realized_gain(aim.run.result["setting"]["rx_coders"][0])
    # The line of sight is one of 72 directions, and turning the antenna sweeps it backwards.
    cuts_w = 1e-5 * gain[(np.arange(72)[:, None] - 8 * np.arange(9)) % 72]
    shapes = cuts_w / cuts_w[:, :1] - rf_w / rf_w[0]
    assert np.abs(shapes).max(axis=1).min() < 0.03
    assert rf_w.min() < 0.1 * rf_w[0]
    axes = varied_axes(cut)
    polar = sweep_figure(cut, axes[0], axes)[0].axes[2]
    assert polar.name == "polar"
    assert polar.lines[0].get_ydata()[:9] == pytest.approx([run.p_dc_dbm for run in cut])


def test_the_examples_positioner_waits_for_the_turntable(monkeypatch):
    class Turntable(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(self.rfile.readline().removeprefix(b"GOTO "))
            self.rfile.read()

    with socketserver.TCPServer(("127.0.0.1", 0), Turntable) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("TURNTABLE_PORT", f"socket://127.0.0.1:{server.server_address[1]}")
        assert runpy.run_path(str(EXAMPLES / "turntable.py"))["turn_to"](45) == {"reached_deg": 45}
