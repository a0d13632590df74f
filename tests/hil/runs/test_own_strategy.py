import json
import os
import threading
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hil
from hil.cli import output
from hil.runs import own_strategy
from hil.runs.strategy_options import parse_options

pytestmark = pytest.mark.usefixtures("unscored")
EXAMPLES = Path(__file__).parents[3] / "examples"
MINE = """\
import pathlib
import hil

pathlib.Path(__file__).with_name("ran").touch()


def search(trial):
    best = trial.baseline
    while True:
        bits = [int(bit) for bit in best.setting.tx_coders[0]]
        for switch in trial.rng.integers(len(bits), size=trial.options.get("flips", 1)):
            bits[switch] ^= 1
        reading = trial.measure(hil.Setting([bits], [], best.setting.tx_weights))
        best = max(best, reading, key=lambda reading: reading.p_dc_w)
"""


@pytest.fixture
def bench(bench_text, tmp_path):
    (tmp_path / "bench.toml").write_text(bench_text(tx="PF"))
    return tmp_path / "bench.toml"


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


@pytest.fixture
def search(bench, store):
    return lambda strategy, **more: hil.run(
        bench, strategy=strategy, budget=40, store=store, **more
    )


def searched(store):
    data = hil.load_run("last", store)
    return data.tx_coders[data.purpose == "search", 0].tolist()


def test_a_file_runs_in_the_frame_and_is_recorded_but_never_run_for_reading(
    cli, bench, mine, unplotted
):
    words = "run", bench, "--strategy", "mine.py:search", "--option", "flips=2", "--budget", 40
    result = cli(*words, "--json").json
    data = hil.load_run("last", mine.with_name("hil-runs"))
    assert (result["strategy"], result["readings"]) == ("mine.py:search", 40)
    assert list(dict.fromkeys(data.purpose)) == [
        *("offset", "ramp", "pilot", "baseline", "search", "verify", "final")
    ]
    assert result["p_dc_w"] == pytest.approx(data.p_dc_w.max(), rel=0.05)
    mine.with_name("ran").unlink()
    shown = cli("runs", "show", "--json").json
    assert shown["strategy_text"] == {"mine.py": MINE}
    assert shown["options"]["strategy_options"] == {"flips": 2}
    for reading in (["list"], ["show"], ["export", "last", "-o", "a.csv"], ["report"]):
        assert cli("runs", *reading).status == 0
    assert not mine.with_name("ran").exists()
    assert cli("runs", "replay").status == 0
    assert mine.with_name("ran").exists()


def test_resuming_asks_for_the_same_settings_and_takes_none_twice(search, mine, store, cut_at):
    with pytest.raises(KeyboardInterrupt):
        search(f"{mine}:search", on_event=cut_at(20))
    before = searched(store)
    result = hil.resume_run(store=store)
    assert (result.warnings, searched(store)[: len(before)]) == ((), before)
    assert len(searched(store)) == 40 - 9 - 4
    assert hil.replay_run(store=store).reproduced


def test_changed_code_is_refused_unrun_and_then_gets_only_its_own_readings(
    search, mine, store, cut_at
):
    with pytest.raises(KeyboardInterrupt):
        search(f"{mine}:search", on_event=cut_at(20))
    check = "        assert reading.setting.tx_coders[0] == ''.join(map(str, bits))\n"
    mine.write_text(MINE.replace('"flips", 1', '"flips", 3') + check)
    mine.with_name("ran").unlink()
    for again in (hil.resume_run, hil.replay_run):
        with pytest.raises(hil.InputError, match=r"mine.py:search has changed.*--accept-changes"):
            again(store=store)
    assert not mine.with_name("ran").exists()
    assert not hil.replay_run(
        store=store, strategy=lambda trial: None, accept_changes=True
    ).reproduced
    warnings = " ".join(hil.resume_run(store=store, accept_changes=True).warnings)
    assert "has changed" in warnings
    assert "measured afresh" in warnings


def test_a_moved_file_and_a_function_must_be_named_again(search, mine, store):
    search(f"{mine}:search")
    moved = mine.rename(mine.with_name("moved.py"))
    with pytest.raises(hil.InputError, match=r"no such file.*--strategy"):
        hil.replay_run(store=store)
    assert hil.replay_run(store=store, strategy=f"{moved}:search").reproduced

    def once(trial):
        trial.measure(trial.random_pilot())

    assert search(once).reason == "the strategy returned"
    with pytest.raises(hil.InputError, match="pass it again"):
        hil.replay_run(store=store)
    assert hil.replay_run(store=store, strategy=once).reproduced


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("trial.measure(hil.Setting(['01'], []))", "the coder has 2 bits"),
        ("trial.measure([0, 1])", "a setting is a hil.Setting"),
    ],
)
def test_an_exception_mutes_keeps_the_readings_and_names_the_line(
    cli, bench, mine, benches, store, line, named
):
    mine.write_text(
        f"import hil\ndef f(trial):\n  trial.measure(trial.baseline.setting)\n  {line}\n"
    )
    ended = cli("run", bench, "--strategy", "mine.py:f")
    assert ended.status == 2
    assert "mine.py, line 4: " in ended.err
    assert named in ended.err
    assert not benches[0].rf_on
    assert (hil.list_runs(store)[0].status, len(searched(store))) == ("failed", 1)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("def f(trial:\n", "mine.py, line 1"),
        ("import nothing_like_this\n", "line 1: ModuleNotFoundError"),
        ("def g(trial): pass\n", "defines no 'f'"),
        ("def f(): pass\n", "must take one argument"),
    ],
)
def test_a_file_that_cannot_work_touches_no_instrument(search, mine, benches, text, named):
    mine.write_text(text)
    with pytest.raises(hil.InputError, match=named):
        search(f"{mine}:f")
    assert not benches


def test_it_can_be_scipys_objective_and_what_it_returns_is_verified(search):
    def steer(trial):
        first, second = np.abs(trial.baseline.setting.tx_weights)

        def setting(phase):
            weights = [first, second * np.exp(1j * phase)]
            return hil.Setting(trial.baseline.setting.tx_coders, [""], weights)

        start = np.angle(trial.baseline.setting.tx_weights[1])
        loss = lambda phase: -trial.measure(setting(phase)).p_dc_w  # noqa: E731
        best = minimize_scalar(loss, bounds=(start - 2, start + 3), options={"xatol": 0.05})
        returned.append(setting(best.x + 1e-3))
        return returned[0]

    returned, requested = [], []
    listen = lambda event: isinstance(event, hil.Measured) and requested.append(event)  # noqa: E731
    assert search(steer, on_event=listen).gain_db == pytest.approx(0, abs=0.1)
    verified = [m.requested or m.reading.setting for m in requested if m.purpose == "verify"]
    assert returned[0] in verified


def test_the_budget_ends_a_function_that_catches_everything(search):
    def stubborn(trial):
        while True:
            try:
                trial.measure(trial.baseline.setting)
            except BaseException:
                left.append(trial.readings_left)

    left = []
    assert search(stubborn).readings == 40
    assert set(left) == {0}


def test_its_own_clean_up_runs_when_the_operator_stops_it(search, cut_at):
    def tidy(trial):
        try:
            while True:
                trial.measure(trial.baseline.setting)
        finally:
            cleaned.append(trial.readings_left)

    cleaned = []
    with pytest.raises(KeyboardInterrupt):
        search(tidy, on_event=cut_at(12))
    assert cleaned == [40 - 11 - 4]


def test_misuse_is_named(search):
    def threaded(trial):
        def work():
            with pytest.raises(hil.InputError) as refusal:
                trial.measure(trial.baseline.setting)
            trial.warn(refusal.value)

        (thread := threading.Thread(target=work)).start()
        thread.join()

    def generator(trial):
        yield trial.baseline.setting

    first, second = search(threaded).warnings
    assert "one worker" in first
    assert "measured nothing" in second
    with pytest.raises(hil.InputError, match="no `yield`"):
        search(generator)
    with pytest.raises(hil.InputError, match="random takes none"):
        search("random", options={"size": 1})
    with pytest.raises(hil.InputError, match="stored with the run"):
        search(threaded, options={"size": object()})


def test_an_entry_point_works_by_its_name(search, mine, store, monkeypatch):
    entry = EntryPoint("flipper", "mine:search", own_strategy.ENTRY_POINT_GROUP)
    monkeypatch.setattr(own_strategy, "entry_points", lambda group: EntryPoints([entry]))
    monkeypatch.syspath_prepend(mine.parent)
    assert search("flipper", options={"flips": np.int64(2)}).strategy == "flipper"
    assert hil.replay_run(store=store).reproduced
    mine.write_text(MINE + "# edited\n")
    with pytest.raises(hil.InputError, match="flipper has changed"):
        hil.replay_run(store=store)


def test_the_paper_from_our_stages_predicts_what_it_then_measures(bench, store):
    strategy = f"{EXAMPLES / 'pilots_then_sebo.py'}:search"
    result = hil.run(bench, strategy=strategy, options={"starts": 2}, budget=70, store=store)
    data = hil.load_run("last", store)
    predicted = ~np.isnan(data.predicted_p_dc_w)
    assert predicted.sum() == 2
    assert data.p_dc_w[predicted] == pytest.approx(data.predicted_p_dc_w[predicted], rel=0.15)
    assert result.p_dc_w >= 0.98 * data.p_dc_w.max()
    assert data.channel.shape == hil.load_bench(bench).link.channel_shape


def test_the_genetic_example_breeds_from_its_strongest_readings_and_replays(bench, store):
    hil.run(
        bench,
        strategy=f"{EXAMPLES / 'genetic.py'}:search",
        options={"size": 10},
        budget=103,
        store=store,
    )
    data = hil.load_run("last", store)
    bits = np.array([list(coder) for coder in searched(store)], int)
    order = np.argsort(data.p_dc_w[data.purpose == "search"][:-10])
    strong, weak = (np.mean(bits[-10:, None] != bits[ends]) for ends in (order[-10:], order[:10]))
    assert strong < 0.8 * weak
    assert hil.replay_run(store=store).reproduced


def test_what_it_prints_stays_out_of_the_json(cli, bench, mine):
    mine.write_text("print('loading')\n\ndef search(trial):\n    print('searching')\n")
    for words in (("run", bench, "--strategy", f"{mine}:search"), ("runs", "replay", "last")):
        finished = cli(*words, "--json")
        assert finished.json["run_id"]
        assert "loading" in finished.err and "searching" in finished.err


def test_what_its_programs_print_stays_out_of_the_json(capfd, monkeypatch):
    with open(1, "w", closefd=False) as standard_output:
        monkeypatch.setattr("sys.stdout", standard_output)
        with output.only_json():
            os.write(1, b"turning")
            output.print_json({"a": 1})
        os.write(1, b"after")
        monkeypatch.undo()
    assert capfd.readouterr() == ('{"a": 1}\nafter', "turning")


def test_options_are_parsed_as_numbers_where_they_are():
    texts = ["a=12", "b = -1.5e3", "c=True", "d=1_000", "e=nan", "f=x=y", "g=", "h=1e999"]
    assert json.dumps(parse_options(texts)) == (
        '{"a": 12, "b": -1500.0, "c": true, "d": "1_000", "e": "nan", "f": "x=y", "g": "", '
        '"h": "1e999"}'
    )
    for bad in (["size"], ["=1"], ["a=1", "a=2"]):
        with pytest.raises(hil.InputError, match="option"):
            parse_options(bad)
