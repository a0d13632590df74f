import pytest

import hil


def test_every_combination_is_a_point_with_references_between(campaign):
    sweep = """
    tx_gain = { from = "-10 dB", to = "-20 dB", step = "5 dB" }
    frequency = ["2400 MHz", "2,41GHz"]
    tx = [[0], [0, 1]]
    repeats = 2
    """
    plan = hil.load_campaign(campaign(sweep, "reference_every = 10"))
    runs = [point.parameters for point in plan.points if point.kind == "run"]
    assert len({tuple(run.values()) for run in runs}) == plan.runs == 24
    assert {run["tx_gain_db"] for run in runs} == {-10, -15, -20}
    assert [point.position for point in plan.points if point.kind == "reference"] == [11, 22, 27]
    assert plan.points[0].label == "2.4 GHz, TX gain -10 dB, tx 0, repeat 1"
    assert plan.readings == 24 * 16 + 3 * 7


def test_a_shuffle_follows_the_seed_and_stays_within_each_step(campaign):
    def labels(top):
        steps = 'repeats = 8\n[[step]]\nname = "a"\n[[step]]\nname = "b"'
        return [point.label for point in hil.load_campaign(campaign(steps, top)).points]

    listed, shuffled = labels(""), labels("shuffle = true")
    assert shuffled == labels("shuffle = true") != labels("shuffle = true\nseed = 1")
    assert shuffled != listed
    assert sorted(shuffled[:8]) + sorted(shuffled[8:]) == listed


@pytest.mark.parametrize(
    ("rest", "top", "message"),
    [
        ('tx_gain = ["-20 dB", "-5 dB"]', "", r"sweep\.tx_gain: .* -5 dB is outside"),
        ('tx_gain = ["2 V"]', "", r"sweep\.tx_gain\[0\]"),
        ("tx_gain = []", "", "the list is empty"),
        ("tx_gain = [-20, -20]", "", "listed twice"),
        ("tx_gain = { from = -20, to = -10, step = 0 }", "", "step is too small"),
        ("tx = [[2]]", "", r"sweep\.tx: .* from 0 to 1"),
        ("tx = [0, 1]", "", r"as in \[\[0\], \[0, 1\]\]"),
        ("repeat = 2", "", 'did you mean "repeats"'),
        ("repeats = 20000\ntx_gain = [-20, -10]", "", "40,000 points"),
        ("[[step]]\nmeasure = false", "", "0 points"),
        ("[[step]]\narguments = { a = 1 }", "", "no call"),
        ('[[step]]\ncall = "move"', "", r"step\[0\]\.call: .*positioner\.py:move"),
        ('[[step]]\ncall = "absent.py:move"', "", "no such file"),
        ('[[step]]\ncall = "rail.py:mov"', "", 'did you mean "move"'),
        ('[[step]]\ncall = "rail.py:move"', "", "needs 'x_m'"),
        ('[[step]]\ncall = "rail.py:move"\narguments = { x = 1 }', "", "takes no argument 'x'"),
        ('[[step]]\ncall = "wide.py:move"', "", "save it as UTF-8"),
        ("", "format = 2\nnew_key = 1", "format 2"),
    ],
)
def test_a_bad_file_is_refused_by_file_and_key(campaign, tmp_path, rest, top, message):
    (tmp_path / "rail.py").write_text("raise SystemExit\ndef move(x_m, speed=1): ...")
    (tmp_path / "wide.py").write_text("def move(): ...", encoding="utf-16")
    with pytest.raises(hil.InputError, match=rf"night\.toml: .*{message}"):
        hil.load_campaign(campaign(rest, top))


@pytest.mark.parametrize(("strategy", "message"), [("adaptiv", "adaptive"), ("pilots", "budget")])
def test_strategies_and_budgets_are_checked(campaign, strategy, message):
    path = campaign()
    path.write_text(path.read_text().replace("climb", strategy).replace("16", "2"))
    with pytest.raises(hil.InputError, match=message):
        hil.load_campaign(path)


def test_a_dry_run_measures_nothing_and_its_estimate_holds(cli, campaign, store):
    path = campaign("repeats = 2", "reference_every = 2")
    estimate = cli("campaign", "run", path, "--dry-run", "--json").json
    assert not store.exists()
    status = hil.run_campaign(path)
    bench_s = sum(hil.load_run(run.run_id).time_s[-1] for run in hil.list_runs())
    assert estimate["readings"] == status.readings
    assert estimate["duration_s"] == pytest.approx(bench_s, rel=0.25)
