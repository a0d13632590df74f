"""Starting from an earlier run, and channels whose model has more modes than the antenna file."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.bench import model, parse_bench
from hil.runs.arrays import whole_channel
from hil.runs.store import Store
from hil.strategies import registry
from hil.strategies.found import Found
from models.mode_counts import narrowed, resized

pytestmark = pytest.mark.usefixtures("unscored", "hasty")
RELEASED = Path(__file__).parents[2] / "release" / "0.1.0" / "lab.zip"


@pytest.fixture
def bench(bench_text, tmp_path):
    (path := tmp_path / "bench.toml").write_text(bench_text(tx="PF"), encoding="utf-8")
    return path


@pytest.fixture
def starts(monkeypatch):
    """`adaptive` measures its start, if any, and claims a channel of 1, 2, 3... Gives starts."""
    seen = []

    def search(ledger):
        seen.append(start := ledger.task.start)
        if start is not None:
            yield from ledger.measure(start.setting, "search")
        shape = ledger.task.link.channel_shape
        return Found(channel=np.arange(1.0, np.prod(shape) + 1).reshape(shape) * 0.1j)

    monkeypatch.setitem(registry._SEARCHES, "adaptive", search)
    return seen


@pytest.fixture
def widen(monkeypatch):
    """From the call on, every pixel antenna's model has this many weak modes."""

    def call(count):
        def wider(one):
            more = 0.01 * np.roll(one.modes[:count], 1, axis=1)
            return replace(one, modes=np.vstack([one.modes, more])) if one.switch_count else one

        def calibrated(link, *_):
            return replace(link, tx=tuple(map(wider, link.tx))), (), ()

        monkeypatch.setattr(model, "calibrated", calibrated)

    return call


def test_a_start_is_rescaled_and_the_run_resumes_and_replays_alone(bench, store, starts, cut_at):
    first = hil.run(bench, budget=20, store=store)
    channel, quieter = np.load(first.channel_file), bench.with_name("quieter.toml")
    quieter.write_text('tx_gain = "-16 dB"\n' + bench.read_text(encoding="utf-8"))
    with pytest.raises(KeyboardInterrupt):
        hil.run(quieter, budget=20, start_from=first, store=store, on_event=cut_at(4))
    with Store(store) as opened:
        opened.database.execute("DELETE FROM attachments WHERE run = 1")
    hil.resume_run(store=store)
    assert hil.replay_run(store=store).reproduced
    assert len(starts) == 3 and starts[0] is None
    for start in starts[1:]:
        assert start.setting == first.setting
        np.testing.assert_allclose(start.channel, channel * 10 ** (-6 / 20))


def test_the_command_names_the_run_and_a_users_function_sees_it(cli, bench, starts):
    first = cli("run", bench, "--budget", 20, "--json").json
    Path("mine.py").write_text("def search(trial):\n    return trial.start.setting\n")
    second = cli("run", bench, "--strategy", "mine.py:search", "--start-from", "last", "--json")
    assert second.json["tx_coders"] == first["tx_coders"]
    assert f"the channel of run {first['run_id']}" in cli("runs", "show").out


@pytest.mark.parametrize(
    ("earlier", "change", "strategy", "problem"),
    [
        ("adaptive", ("", ""), "random", "random would not use it"),
        ("random", ("", ""), "adaptive", "left no estimate of the channel"),
        ("adaptive", ('switches = "board:0-11"', ""), "adaptive", "other antennas, switches"),
        ("adaptive", ("small.npz", "other.npz"), "adaptive", "basis patterns of other antennas"),
    ],
)
def test_what_cannot_be_used_is_refused_before_the_bench_opens(
    bench, store, starts, benches, small_antenna, earlier, change, strategy, problem
):
    hil.run(bench, strategy=earlier, budget=20, store=store)
    with np.load(small_antenna) as arrays:
        np.savez(small_antenna.with_name("other.npz"), z=arrays["z"], e_oc=arrays["e_oc"][::-1])
    bench.write_text(bench.read_text(encoding="utf-8").replace(*change), encoding="utf-8")
    with pytest.raises(hil.InputError, match=problem):
        hil.run(bench, strategy=strategy, start_from="last", store=store)
    assert len(benches) == 1


def test_a_released_run_can_be_started_from(tmp_path, starts, monkeypatch):
    shutil.unpack_archive(RELEASED, tmp_path)
    monkeypatch.chdir(tmp_path)
    searches = [run for run in hil.list_runs() if run.header.strategy == "adaptive"]
    with pytest.raises(hil.InputError, match="until `hil runs resume` completes it"):
        hil.run("bench.toml", start_from=next(run.run_id for run in searches if not run.result))
    earlier = hil.load_run(next(run.run_id for run in searches if run.result))
    hil.run("bench.toml", budget=20, start_from=earlier.run_id)
    assert np.array_equal(starts[0].channel, earlier.channel)


def test_a_start_near_the_voltage_limit_is_backed_off_beforehand(bench_text, bench, store):
    def pilots(trial):
        while trial.readings_left > 1:
            trial.measure(trial.random_pilot())
        return trial.optimize(trial.estimate_channel(), effort=0.2)

    bench.write_text(bench_text(), encoding="utf-8")
    first = hil.run(bench, strategy=pilots, budget=45, store=store)
    top_v = hil.load_run(store=store).volts.max()
    bench.write_text(bench_text(limit_v=0.9 * top_v), encoding="utf-8")
    second = hil.run(bench, strategy=lambda t: t.start.setting, start_from=first, store=store)
    assert second.setting.tx_coders == first.setting.tx_coders and second.setting.backoff_db > 0
    assert "the earlier run's setting would give over 25%" in second.warnings[0]
    data = hil.load_run(store=store)
    assert 0 < data.volts[data.purpose == "verify"].max() < 0.25 * 0.9 * top_v


def test_a_campaign_starts_each_point_from_the_last_of_its_antennas(bench, store, starts, cut_at):
    path = bench.with_name("night.toml")
    sweep = 'bench = "bench.toml"\n[sweep]\nbudget = 20\nstart_from = "previous"\n'
    path.write_text(sweep + 'strategy = "random"')
    with pytest.raises(hil.InputError, match=r"start_from.*no point would use it"):
        hil.load_campaign(path)
    path.write_text(sweep + "tx = [[0], [0, 1]]\nrepeats = 3")
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign(path, store=store, on_event=cut_at(25))
    runs = [point.run for point in hil.resume_campaign(store=store).runs]
    sources = [run.header.options.get("start_from") for run in runs]
    assert sources == [None, None, *(run.run_id for run in runs[:4])]


def test_blocks_are_cut_or_padded_antenna_by_antenna(bench_text):
    wide = parse_bench(bench_text(tx="PP", rx="PF")).link
    count, narrow = wide.tx[0].n_eff, narrowed(wide, [1, 2, 2, 1])
    channel = np.arange(np.prod(wide.channel_shape)).reshape(wide.channel_shape) + 1j
    kept = np.ix_([0, 1, count], [0, count, count + 1])
    cut = resized(channel, wide, narrow)
    assert np.array_equal(cut, channel[kept])
    padded = resized(cut, narrow, wide)
    assert np.array_equal(padded[kept], cut) and np.count_nonzero(padded) == cut.size


@pytest.mark.usefixtures("unplotted")
def test_users_get_the_files_shape_and_a_start_gets_every_mode(cli, bench, store, starts, widen):
    modes = hil.load_bench(bench).link.tx[0].n_eff
    widen(2)
    first = hil.run(bench, budget=20, store=store)
    with Store(store) as opened:
        whole = whole_channel(opened, opened.find("last"))
    plain = np.delete(whole, [modes, modes + 1], axis=1)
    assert np.array_equal(np.load(first.channel_file), plain)
    assert np.array_equal(hil.load_run(store=store).channel, plain)
    for source in ({}, {"bench": bench}):
        assert hil.refit_channel(store=store, **source).channel.shape == plain.shape
    assert "Predicted against measured" in hil.write_report(store=store).read_text("utf-8")
    given = "--channel", first.channel_file
    for words in (("--run", "last"), ("--run", "last", *given), ("--bench", bench, *given)):
        assert cli("optimize", *words, "--effort", 0.1).status == 0

    def own(trial):
        setting, padded = trial.start.setting, trial.start.channel.copy()
        assert np.array_equal(padded, np.insert(whole, modes + 2, 0, axis=1))
        padded[:, modes:-1] = 0
        assert trial.predict(setting, plain) == trial.predict(setting, padded)
        return setting

    widen(3)
    hil.run(bench, strategy=own, start_from=first, store=store)
    widen(0)
    hil.run(bench, budget=20, start_from=first, store=store)
    assert np.array_equal(starts[-1].channel, plain)


def test_a_link_that_the_search_widened_is_cut_too(bench, store, monkeypatch):
    def search(ledger):
        pixel, fixed = (link := ledger.task.link).tx
        wide = replace(link, tx=(replace(pixel, modes=np.vstack([pixel.modes] * 2)), fixed))
        yield from ()
        return Found(channel=np.ones(wide.channel_shape) + 0j, link=wide)

    monkeypatch.setitem(registry._SEARCHES, "adaptive", search)
    result = hil.run(bench, budget=20, store=store)
    assert np.load(result.channel_file).shape == hil.load_bench(bench).link.channel_shape
