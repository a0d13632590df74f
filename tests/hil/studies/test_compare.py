"""Strategies compared on small simulated benches."""

import pickle
import shutil
import threading

import numpy as np
import pytest
from loky.backend.reduction import dumps
from scipy import stats

import hil
from hil.bench import parse_bench
from hil.bench.assembly.twins import on_channel
from hil.bench.model import bench_model
from hil.runs.scoring import TrueBench
from hil.studies.comparison.shares import Shares, summary_row
from hil.studies.comparison.strategies import read_strategies
from hil.studies.comparison.tasks import Optima, Runs, RunScore

MINE = """
import hil
from my_draws import draw

def search(trial):
    print("searching")
    for _ in range(trial.options.get("count", 3)):
        trial.measure(hil.Setting([draw(trial.rng)], [""], [1]))
"""
DRAWS = "def draw(rng):\n    return rng.integers(0, 2, 12)\n"


@pytest.fixture
def compare(bench_text, tmp_path, monkeypatch, unplotted):
    monkeypatch.chdir(tmp_path)
    for name, text in (("bench.toml", bench_text()), ("mine.py", MINE), ("my_draws.py", DRAWS)):
        (tmp_path / name).write_text(text, encoding="utf-8")

    def call(*strategies, **more):
        given = {"channels": 2, "budget": 20, "workers": 1, "output": "share.png"} | more
        return hil.compare("bench.toml", strategies, **given)

    return call


def test_each_channel_is_the_run_of_its_seed(compare, cli):
    words = "compare bench.toml --strategy random --strategy mine.py:search --option count=5"
    words = [*words.split(), "--channels", 2, "--budget", 20, "--seed", 7, "--workers", 1]
    result = cli(*words, "--json").json
    alone = hil.run(
        "bench.toml", strategy="mine.py:search", options={"count": 5}, budget=20, seed=8
    )
    last = result["runs"][-1]
    assert (last["seed"], last["readings"]) == (8, alone.readings)
    assert last["share"] == alone.share_of_optimum
    assert last["optimum_p_dc_w"] == result["runs"][1]["optimum_p_dc_w"]
    assert "mine.py:search" in cli(*words).out
    curves = np.genfromtxt(result["files"][-1], delimiter=",", names=True)
    assert curves["share"][0] == 0
    assert curves["share"][-1] == pytest.approx(result["rows"][1]["share"])


def test_only_what_has_changed_is_computed_again(compare, tmp_path, bench_text, unscored):
    def computed(**more):
        return compare("mine.py:search", **more).computed

    assert [computed(), computed(), computed(channels=3)] == [4, 0, 2]
    assert [computed(options={"count": 1}), computed(budget=21)] == [2, 2]
    for name, text, count in (
        ("mine.py", MINE.replace("3", "2"), 2),
        ("my_draws.py", DRAWS.replace("0, 2", "1, 2"), 2),
        ("bench.toml", bench_text() + "# A comment.\n", 0),
        ("bench.toml", bench_text(power_dbm=-16), 4),
    ):
        (tmp_path / name).write_text(text, encoding="utf-8")
        assert computed() == count


def test_a_function_is_never_answered_from_the_store(compare, unscored):
    coders = ["0" * 12]

    def search(trial):
        trial.measure(hil.Setting(coders, [""], [1]))
        calls.append(trial)

    calls = []
    compare(search)
    assert compare(search).reused == 2 and len(calls) == 4


def test_a_task_runs_where_there_are_none_of_the_users_files(compare, tmp_path):
    (tmp_path / "own").mkdir()
    for name in ("mine.py", "my_draws.py"):
        shutil.move(name, "own")
    spec, (entrant,) = hil.load_bench("bench.toml"), read_strategies(["own/mine.py:search"], {})
    task = Runs(Optima(spec, 0, 2), bench_model(spec), entrant, 20)
    sent, here = bytes(dumps(task)), task.answer(1, [])
    shutil.rmtree("own")
    (tmp_path / "bench.toml").unlink()
    assert pickle.loads(sent).answer(1, []) == here


def test_a_bench_with_its_own_seed_keeps_its_parts_and_changes_its_channel(bench_text):
    spec = parse_bench(bench_text('seed = 4\nparts = "unknown"'))
    one, other = (TrueBench(on_channel(spec, seed), seed).truth for seed in (0, 1))
    assert one.link.tx == other.link.tx and one.link.rectifiers == other.link.rectifiers
    assert not np.allclose(one.channel, other.channel)


def test_real_instruments_are_never_opened(compare, tmp_path, bench_text, mocker, unscored):
    real = 'radio = { driver = "pluto", uri = "ip:127.0.0.1" }'
    text = bench_text('channel.jump_every = "0.3 s"').replace('radio = { driver = "sim" }', real)
    (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
    mocker.patch("drivers.pluto.Pluto.__init__", side_effect=AssertionError)
    with pytest.warns(UserWarning, match="none is opened"):
        assert compare("random").computed == 2


def test_the_interval_is_that_of_a_paired_t_test():
    rng = np.random.default_rng(0)
    first = rng.uniform(0.2, 0.8, 9)
    second = first + rng.normal(0.02, 0.02, 9)
    a, b = (
        Shares.of("", [RunScore(2 * p, None, None, 5, [], [], None) for p in ps], [2.0] * 9, 5)
        for ps in (first, second)
    )
    row = summary_row(b, a)
    expected = stats.ttest_rel(second, first).confidence_interval()
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("strategies", "more", "complaint"),
    [
        ((), {}, "name from 1 to 20 strategies"),
        (("random", "random"), {}, "named twice"),
        (("random", "rondom"), {}, "no strategy 'rondom'"),
        (("random", "mine.py:serch"), {}, "defines no 'serch'"),
        (("random",), {"options": {"size": 1}}, "strategy of your own"),
        (("random",), {"channels": 1}, "from 2 to"),
        (("random",), {"budget": 3}, "too small"),
        (("random",), {"output": "bench.toml/out"}, "cannot be written"),
        ((lambda _, lock=threading.Lock(): None,), {"workers": 2}, "workers=1"),  # noqa: B008
    ],
)
def test_bad_input_is_refused_before_any_work(compare, tmp_path, strategies, more, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        compare(*strategies, **more)
    assert not (tmp_path / "hil-runs").exists()


def test_an_exception_names_its_line_and_its_channel(compare, unscored):
    with pytest.raises(hil.InputError, match=r"mine.py, line 7: TypeError") as caught:
        compare("mine.py:search", options={"count": "many"}, seed=3)
    assert "seed 3" in caught.value.__notes__[0]
