import csv
import io
import itertools
from pathlib import Path

import pytest

import hil
from drivers.errors import InstrumentFault, RfStateUnknown
from hil.bench import Bench
from hil.campaigns.events import PointEnded, PointStarted
from hil.runs.store import Store
from models.files.codebook_file import Codebook, save_codebook

GAINS = 'tx_gain = ["-20 dB", "-15 dB", "-10 dB"]'
RAIL = """
from pathlib import Path

def move(x_m):
    print("moving")
    if x_m < 0:
        raise ValueError("end stop")
    with Path(__file__).with_name("moves.txt").open("a") as file:
        file.write(f"{x_m} ")
"""


@pytest.fixture
def failing(mocker):
    """Makes the readings with these numbers, counted over the campaign, raise an error."""

    def patch(numbers, error=InstrumentFault):
        calls, measure = itertools.count(), Bench.measure

        def faulty(bench, *arguments, **options):
            if next(calls) in numbers:
                raise error("the meter went away")
            return measure(bench, *arguments, **options)

        mocker.patch.object(Bench, "measure", faulty)

    return patch


@pytest.fixture
def rail(tmp_path):
    (tmp_path / "rail.py").write_text(RAIL)
    return tmp_path / "moves.txt"


def moves(*places):
    step = '[[step]]\nname = "{0} m"\ncall = "rail.py:move"\narguments = {{ x_m = {0} }}\n'
    return "".join(map(step.format, places))


def statuses(status):
    return [result.status for result in status.points]


def test_a_sweep_shows_the_square_law_and_leaves_a_report_and_a_table(cli, campaign):
    name = "name = '<b>$x_$</b>'\nreference_every = 2"
    steps = f"{GAINS}\n[[step]]\nname = '=1 $\\frac$'\n[[step]]\nname = '<i>'"
    ended = cli("campaign", "run", campaign(steps, name), "--json")
    points = ended.json["points"]
    low, middle, _ = (point["baseline_p_dc_w"] for point in points[:4] if point["kind"] == "run")
    assert (ended.status, ended.json["done"], ended.json["passed"]) == (0, 6, True)
    assert middle / low == pytest.approx(10, rel=0.3)
    assert all(abs(p["drift_db"]) < 0.2 for p in points if p["kind"] == "reference")
    page = Path(ended.json["report"]).read_text(encoding="utf-8")
    assert "&lt;b&gt;$x_$&lt;/b&gt;" in page
    assert "<i>" not in page
    assert "TX gain: the mean" in page
    with Path(ended.json["table"]).open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["p_dc_w"]) for row in rows] == [point["p_dc_w"] for point in points]
    assert rows[0]["step_name"].startswith("'=1")
    assert cli("runs", "export", "night.toml", "-o", "again.csv", "--json").json["rows"] == 10


def test_references_expose_a_channel_that_jumps_between_points(campaign, small_bench, store):
    small_bench.write_text(small_bench.read_text() + '[simulation.channel]\njumps = ["1.5 s"]\n')
    path = campaign('repeats = 3\n[thresholds]\nmax_drift = "0.5 dB"', "reference_every = 1")
    status = hil.run_campaign(path, store=store)
    moved = [result.value("moved") for result in status.points if result.point.kind == "reference"]
    assert moved == [False, True, True]
    assert "max_drift" in status.violations[0]


@pytest.mark.parametrize(
    ("threshold", "status"),
    [
        ('min_power = "1 pW"\nmin_gain = "-3 dB"\nmin_share_of_optimum = "1e-6 %"', 0),
        ('min_power = "1 W"', 1),
        ('min_gain = "90 dB"', 1),
        ('min_share_of_optimum = "99 %"', 1),
    ],
)
def test_thresholds_set_the_exit_status(cli, campaign, mocker, store, threshold, status):
    mocker.patch(
        "hil.reports.campaign_page.write_campaign_report", return_value=store / "page.html"
    )
    ended = cli("campaign", "run", campaign(f"[thresholds]\n{threshold}"))
    assert ended.status == status
    assert (threshold.split()[0] if status else "all met") in ended.out


def test_a_retry_goes_on_from_the_failed_reading(campaign, store, failing):
    failing({24})
    status = hil.run_campaign(campaign(GAINS), store=store)
    assert [(r.status, r.attempts, r.run.readings) for r in status.points] == [
        ("done", 1, 16),
        ("done", 2, 16 + 7),
        ("done", 1, 16),
    ]


def test_a_point_that_keeps_failing_is_passed_over_and_can_be_made_up(
    campaign, store, failing, rail
):
    failing({5, 6})
    status = hil.run_campaign(campaign("[thresholds]\n" + moves(1, 2)), store=store)
    assert statuses(status) == ["done", "failed", "done", "done"]
    assert (status.status, status.passed) == ("completed", False)
    assert status.points[1].reason == "the meter went away"
    assert hil.resume_campaign(store=store, retry_failed=True).passed
    assert rail.read_text() == "1 2 1 2 "


@pytest.mark.usefixtures("unplotted")
def test_a_campaign_with_no_finished_run_has_failed(cli, campaign, failing):
    failing(range(1000))
    ended = cli("campaign", "run", campaign(), "--json")
    assert (ended.status, ended.json["status"]) == (1, "failed")


@pytest.mark.parametrize("error", [hil.SafetyTrip, RfStateUnknown])
def test_a_safety_fault_ends_the_campaign_without_a_retry(campaign, store, failing, error):
    failing({19}, error)
    with pytest.raises(error):
        hil.run_campaign(campaign(GAINS), store=store)
    status = hil.campaign_status(store=store)
    assert (status.status, *statuses(status)) == ("tripped", "done", "failed", "pending")
    assert status.points[1].attempts == 1


def test_resume_goes_on_in_the_middle_of_a_run_and_repeats_no_move(campaign, store, cut_at, rail):
    path = campaign(moves(1, 2, 3))
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(path, store=store, on_event=cut_at(24))
    before = hil.campaign_status(path, store)
    assert (before.status, before.current.point.label) == ("interrupted", "2 m, climb")
    after = hil.resume_campaign(path, store=store)
    assert after.runs[1].run.run_id == before.runs[1].run.run_id
    assert (after.passed, after.readings, rail.read_text()) == (True, 48 + 7, "1 2 3 ")


@pytest.mark.usefixtures("unplotted")
def test_resume_between_runs_checks_the_channel_and_notices_changed_files(
    campaign, small_bench, store
):
    control, events, path = hil.Control(), [], campaign(GAINS)
    with pytest.raises(hil.Stopped):
        hil.run_campaign(
            path,
            store=store,
            control=control,
            on_event=lambda e: isinstance(e, PointEnded) and control.stop(),
        )
    campaign(GAINS, "retries = 3")
    with pytest.raises(hil.InputError, match=r"night\.toml has changed .* retries was added"):
        hil.resume_campaign(path, store=store)
    small_bench.write_text(small_bench.read_text().replace("-15 dBm", "-18 dBm"))
    with pytest.raises(
        hil.InputError, match=r"bench\.toml has changed .* simulation\.received_power"
    ):
        hil.resume_campaign(path, store=store)
    assert hil.resume_campaign(
        path, store=store, accept_changes=True, on_event=events.append
    ).passed
    assert any("channel has moved" in e.message for e in events if isinstance(e, hil.Warned))
    page = hil.write_report(str(path), store=store).read_text(encoding="utf-8")
    assert "the bench file was changed" in page
    assert "-18 dBm" in page


def test_the_check_passes_to_the_next_run_if_the_cut_one_had_all_its_readings(
    campaign, store, mocker
):
    cut = mocker.patch("hil.runs.search.conclude", side_effect=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(campaign(GAINS), store=store)
    mocker.stop(cut)
    hil.resume_campaign(store=store)
    runs = hil.list_runs(store)
    assert [run.header.kind for run in runs] == ["run", "reference", "run", "run"]
    assert runs[0].readings == 16


def test_ctrl_c_inside_a_kernel_ends_the_campaign_and_is_not_retried(campaign, store, cut_at):
    masked = SystemError("returned a result with an exception set")
    masked.__cause__ = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(campaign(GAINS), store=store, on_event=cut_at(5, masked))
    assert [(run.status, run.readings) for run in hil.list_runs(store)] == [("interrupted", 5)]
    assert hil.campaign_status(store=store).status == "interrupted"


def test_a_run_cut_before_its_first_live_reading_has_the_channel_checked(campaign, store, cut_at):
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(campaign(GAINS), store=store, on_event=cut_at(17))
    hil.resume_campaign(store=store)
    assert [run.header.kind for run in hil.list_runs(store)] == ["run", "run", "reference", "run"]


@pytest.mark.usefixtures("unplotted")
def test_a_trip_leaves_the_figures_so_far_and_is_listed(cli, campaign, failing, store):
    failing({24}, hil.SafetyTrip)
    assert cli("campaign", "run", campaign(GAINS)).status == 1
    assert sorted(path.suffix for path in (store / "reports").iterdir()) == [".csv", ".html"]
    (listed,) = cli("campaign", "list", "--json").json["campaigns"]
    assert [listed[key] for key in ("status", "done", "failed", "pending")] == ["tripped", 1, 1, 1]


def test_status_is_live_and_time_left_falls(campaign, store):
    seen, path = [], campaign(GAINS)

    def listen(event):
        if isinstance(event, PointStarted):
            status = hil.campaign_status(path, store)
            seen.append((status.status, status.count("done"), event.readings_behind))
            assert status.time_left_s == event.time_left_s() > event.time_left_s(5) > 0

    assert hil.run_campaign(path, store=store, on_event=listen).time_left_s == 0
    assert seen == [("running", 0, 0), ("running", 1, 16), ("running", 2, 32)]


@pytest.mark.usefixtures("unplotted")
def test_a_failed_move_ends_the_campaign_and_prints_stay_off_stdout(cli, campaign, rail):
    ended = cli("campaign", "run", campaign(moves(1, -1, 2)), "--json")
    assert (ended.status, ended.json["error"]) == (1, "rail.py:move raised ValueError: end stop")
    assert "moving" in ended.err
    assert cli("campaign", "status", "night.toml", "--json").json["pending"] == 2


def test_a_prompt_comes_before_its_step_with_no_run_open(campaign, store):
    asked = []

    def ask(prompt):
        asked.append((prompt, [run.status for run in hil.list_runs(store)]))

    hil.run_campaign(campaign('[[step]]\n[[step]]\nprompt = "Move to 2 m"'), store=store, ask=ask)
    assert asked == [("Move to 2 m", ["completed"])]


@pytest.mark.usefixtures("unplotted")
def test_a_prompt_with_no_operator_stops_a_bench_that_has_hardware(
    cli, campaign, mocker, monkeypatch
):
    mocker.patch("hil.bench.BenchSpec.has_hardware", True)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    ended = cli("campaign", "run", campaign('[[step]]\nprompt = "Move to [b]2 m"'))
    assert ended.status == 2
    assert "Move to [b]2 m" in ended.err
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert cli("campaign", "resume", "night.toml").status == 0


@pytest.mark.usefixtures("unplotted")
def test_simulate_touches_no_instrument_or_positioner_even_on_resume(
    campaign, small_bench, store, rail, cut_at
):
    real = 'board = { driver = "numato", port = "/nonexistent/tty", pins = 64 }'
    small_bench.write_text(small_bench.read_text().replace('board = { driver = "sim" }', real))
    plan = hil.load_campaign(
        campaign(moves(1) + 'prompt = "Move"\ncalibrate = true'), simulate=True
    )
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(plan, store=store, on_event=cut_at(5))
    assert hil.resume_run(store=store).simulated
    assert statuses(hil.resume_campaign(store=store)) == ["skipped"] * 3 + ["done"]
    assert not rail.exists()


@pytest.mark.usefixtures("unplotted")
def test_a_recalibration_belongs_to_the_campaign_and_serves_the_points_after_it(campaign, store):
    path = campaign('[[step]]\n[[step]]\ncalibrate = "rectifier"')
    before, calibration, after = hil.run_campaign(path, store=store).points
    assert (calibration.reason, calibration.run.header.kind) == ("rectifier", "calibration")
    with Store(store) as opened:
        used = [len(opened.attachments(point.run, "calibration")) for point in (before, after)]
    assert used == [0, 1]
    assert after.run.header.options["start_s"] > 0
    page = hil.write_report(calibration.run.run_id, store=store).read_text(encoding="utf-8")
    assert calibration.run.result["findings"][0][0] in page


def test_a_codebook_sweep_tries_each_files_coders(campaign, tmp_path, store):
    books = {"a.json": ("01" * 19 + "0",), "b.json": ("10" * 19 + "1", "0" * 39)}
    for name, coders in books.items():
        save_codebook(Codebook(coders), tmp_path / name)
    path = tmp_path / "books.toml"
    path.write_text(f'bench = "bench.toml"\n[sweep]\nbudget = 40\ncodebook = {list(books)}')
    for result, coders in zip(
        hil.run_campaign(path, store=store).runs, books.values(), strict=True
    ):
        assert set(coders) <= set(hil.load_run(result.run.run_id, store).tx_coders[:, 0])
