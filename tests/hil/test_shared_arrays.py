"""Whatever users' code can reach either refuses a write, or is that code's own."""

import copy
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
import scipy.linalg

import hil
from hil.bench import parse_bench
from models.antenna_band import joined
from models.files.antenna_file import bundled_antenna
from models.files.neighbours import PRODUCT_PACKAGES

pytestmark = pytest.mark.usefixtures("unscored", "hasty")


def reachable(value, path="", seen=None):
    """Each array, list and dictionary behind the public attributes and properties, by its path."""
    seen = {} if seen is None else seen
    if id(value) in seen or isinstance(value, type):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray | list | dict):
        yield path, value
    parts = {}
    if isinstance(value, Mapping):
        parts = value
    elif isinstance(value, tuple | list):
        parts = dict(enumerate(value))
    elif type(value).__module__.partition(".")[0] in PRODUCT_PACKAGES:
        kind, names = type(value), set(getattr(value, "__dict__", ()))
        names |= {n for n in dir(kind) if isinstance(getattr(kind, n), property | cached_property)}
        # `uncoupled` makes links without end.
        names -= {"uncoupled"} if path.endswith("uncoupled") else set()
        parts = {
            name: getattr(value, name) for name in names if not name.startswith(("_", "model_"))
        }
    for name, part in parts.items():
        yield from reachable(part, f"{path}.{name}", seen)


def shared_and_writeable(value):
    """A property that makes a new array at each call gives the caller's own."""
    first, second = ([a for a in reachable(value) if isinstance(a[1], np.ndarray)] for _ in "12")
    assert first
    again = {id(array) for _, array in second}
    return [path for path, array in first if array.flags.writeable and id(array) in again]


def spoil(value):
    for _, found in list(reachable(value)):
        if isinstance(found, np.ndarray):
            with suppress(ValueError):
                found *= 2
        else:
            found.clear()


@pytest.mark.parametrize("coding", ["binary", "states", "continuous"])
def test_a_demo_bench_is_read_only_or_the_callers_own(coding):
    spec = hil.demo_bench(coding)
    assert shared_and_writeable(spec) == []
    paths = [path for path, _ in reachable(hil.demo_bench(coding))]
    spoil(spec)
    assert len(list(reachable(hil.demo_bench(coding)))) == len(paths)


def test_arrays_stay_read_only_in_a_copy_and_on_a_worker(bench_text, coupled_pair, small_antenna):
    pair = small_antenna.with_name("shared-pair.npz")
    coupled_pair(pair, np.load(small_antenna)["z"])
    spec = parse_bench(bench_text(tx="PP").replace("[antenna]", f"[antenna]\ntx_array = '{pair}'"))
    band = joined([replace(bundled_antenna(), frequency_hz=hertz) for hertz in (2.3e9, 2.5e9)])
    shared = spec, band, hil.demo_bench("continuous").link
    assert spec.link.mutual is not None and shared_and_writeable(shared) == []
    for twin in (copy.deepcopy(shared), pickle.loads(pickle.dumps(shared[1:]))):
        assert shared_and_writeable(twin) == []


def test_a_strategy_or_listener_that_writes_to_all_it_can_reach_changes_nothing(
    bench_text, tmp_path
):
    spec = parse_bench(bench_text())
    earlier = hil.run(spec, strategy="pilots", budget=30, store=tmp_path)

    def outcome(meddle):
        def search(trial):
            assert shared_and_writeable(trial) == []
            for _ in range(8):
                meddle(trial.measure(trial.random_pilot()))
            meddle((trial, trial.estimate_channel()))
            if meddle is spoil:  # This writes whatever the array's flags say.
                scipy.linalg.lu_factor(trial.tx_antennas[0].z.T, overwrite_a=True)
                scipy.linalg.lu_factor(trial.tx_antennas[0].z, overwrite_a=True)
            return trial.optimize(trial.start.channel, effort=0.05)

        given = {"options": {"sizes": [1]}, "start_from": earlier, "budget": 30, "store": tmp_path}
        result = hil.run(spec, strategy=search, on_event=meddle, **given)
        run = hil.list_runs(tmp_path)[-1]
        return result.setting, result.true_p_dc_w, run.header.options["strategy_options"]

    assert outcome(id) == outcome(spoil)


def test_a_listener_cannot_change_a_campaigns_points(small_bench, climb):
    path = small_bench.with_name("night.toml")
    path.write_text('bench = "bench.toml"\n[sweep]\nstrategy = "climb"\nbudget = 16')
    assert hil.run_campaign(path, store=path.parent, on_event=spoil).status == "completed"
