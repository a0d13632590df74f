import gc
import itertools
import json
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from tests.warm_python import WarmPython

# Workers share the cores, and so do the processes that tests start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Those processes run this checkout, from whatever folder.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
)
# Each of them would otherwise compile the source again, which takes longer than most tests.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Imports and Textual make objects by the million. Fewer collections trade a little memory for time.
gc.set_threshold(50_000)

# Solver samples that are not ours to publish. The tests that read them say "absent" and skip.
SAMPLES = Path(__file__).parents[2] / "shared"
_IN_MEMORY = "/dev/shm"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that would skip")


def pytest_configure():
    """Stores wait for the disk at every commit, so tests keep theirs in memory if there is room."""
    with suppress(AttributeError, OSError):
        memory = os.statvfs(_IN_MEMORY)
        roomy = memory.f_bavail * memory.f_frsize > 2**31 and not memory.f_flag & os.ST_NOEXEC
        if roomy and os.access(_IN_MEMORY, os.W_OK):
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", _IN_MEMORY)


def _without_skip(report, config):
    if report.skipped and config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if SAMPLES.is_dir() or not reason.endswith("absent"):
            report.outcome, report.longrepr = "failed", f"{reason}, which --no-skips forbids"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _without_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _without_skip((yield), collector.config)


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, which runs while another waits for an instrument or a key."""
    return (yield) + 1


def pytest_collection_finish():
    # Hypothesis would parse every loaded module for constants to try, which takes seconds in each
    # worker, and makes any edit of the source change the examples that a test is given.
    if providers := sys.modules.get("hypothesis.internal.conjecture.providers"):
        providers._get_local_constants = lambda: providers._local_constants
    # The libraries and the collected tests stay to the end, so the collector need not visit them.
    gc.collect()
    gc.freeze()


def pytest_sessionfinish():
    # Both pytest and Python collect several times more as they end.
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _shared_compiling(request, tmp_path_factory):
    """Workers first share out the kernels, so that each is compiled once and no core waits."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    from filelock import FileLock
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    from hil.runs import kernels

    shared, compile_ = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def in_turn(kernel, signature):
        if kernel.stats.cache_path is None:
            return compile_(kernel, signature)
        lock = FileLock(shared / f"{kernel.__module__}.{kernel.__name__}.lock", timeout=300)
        with global_compiler_lock, lock:
            return compile_(kernel, signature)

    with mock.patch.object(Dispatcher, "compile", in_turn):
        for number, (kernel, signature) in enumerate(kernels._signatures().items()):
            with suppress(FileExistsError):
                (shared / f"kernel-{number}.taken").touch(exist_ok=False)
                kernel.compile(signature)
        yield


@pytest.fixture(scope="session", autouse=True)
def _warm_guardians():
    """A guardian's imports take longer than most tests. Child processes start theirs afresh."""
    from hil.bench import guard

    warm = partial(WarmPython, imports=("drivers.guardian", "drivers.pluto", "adi"))
    with mock.patch.object(
        guard, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": warm})
    ):
        yield


@pytest.fixture(scope="session", autouse=True)
def _libraries_listed_once():
    """Each limit on threads would go through all loaded libraries. Only an import adds one."""
    from threadpoolctl import ThreadpoolController

    find, found = ThreadpoolController.__init__, {}

    def listed(controller):
        if (modules := len(sys.modules)) not in found:
            find(controller)
            found[modules] = controller.lib_controllers
        controller.lib_controllers = list(found[modules])

    with mock.patch.object(ThreadpoolController, "__init__", listed):
        yield


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs `hil` in this process, with `tmp_path` as the working folder."""
    from hil.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
        return Finished(ended.value.code or 0, *capsys.readouterr())

    return call


SMALL_BENCH = """
frequency = "2.4 GHz"
[limits]
max_tx_gain = "-10 dB"
max_dc_voltage = "2 V"
[instruments]
radio = { driver = "sim" }
board = { driver = "sim" }
meter = { driver = "sim" }
[[tx]]
radio = "radio"
switches = "board:0-38"
[[tx]]
radio = "radio"
channel = 1
[[rx]]
meter = "meter"
[simulation]
received_power = "-15 dBm"
"""


@pytest.fixture
def small_bench(tmp_path):
    """A simulated bench file: a pixel and a fixed transmit antenna, and a fixed receive antenna."""
    path = tmp_path / "bench.toml"
    path.write_text(SMALL_BENCH, encoding="utf-8")
    return path


@pytest.fixture(autouse=True)
def _own_locks(monkeypatch, tmp_path_factory):
    """Ports and terminals are reused, so no two workers may share instrument locks."""
    monkeypatch.setenv("HIL_LOCK_DIR", str(tmp_path_factory.getbasetemp() / "locks"))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(request, tmp_path_factory):
    """The user's pools are left alone. Workers and the processes that they start share these."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if hasattr(request.config, "workerinput") else own
    with mock.patch.dict(os.environ, HIL_CACHE_DIR=str(shared / "cache")):
        yield


@pytest.fixture
def libiio():
    from drivers.errors import SetupFault
    from drivers.libraries import load

    try:
        return load("iio")
    except SetupFault:
        pytest.skip("libiio 0.x is not installed (apt install libiio0)")


@pytest.fixture
def serve(libiio, tmp_path):
    """Serves a bench file or its text on the wire until the test ends; gives the `ServedBench`."""
    from hil.bench import load_bench, parse_bench
    from hil.bench.serve.server import serve_bench

    count = itertools.count()
    with ExitStack() as stack:

        def start(bench=SMALL_BENCH, *, fast=True, **options):
            spec = parse_bench(bench, tmp_path) if isinstance(bench, str) else load_bench(bench)
            path = tmp_path / f"served{next(count)}.toml"
            return stack.enter_context(serve_bench(spec, path, fast=fast, **options))

        yield start


@pytest.fixture
def rough_score(monkeypatch):
    """A fifth of the score's search on 39 switches. Its lower optimum flatters a run's share."""
    from hil.runs import scoring

    whole, optima = scoring.best_setting, scoring.optimum_w

    def shorter(bench, rng, effort=1.0):
        large = max(model.switch_count for model in bench.spec.link.antennas) > 30
        return whole(bench, rng, effort / 5 if large else effort)

    monkeypatch.setattr(scoring, "best_setting", shorter)
    yield
    if hasattr(optima, "cache_clear"):  # It is not if the test is `unscored` too.
        optima.cache_clear()


@pytest.fixture
def brief_searches(monkeypatch):
    """A fifth of each known-channel search, which is plenty for `small_antenna`."""
    from hil.optimize import search

    monkeypatch.setattr(search, "_STARTS", search._STARTS // 5)
    monkeypatch.setattr(search, "_ROUNDS", search._ROUNDS // 5)


@pytest.fixture
def hasty(brief_searches, rough_score, monkeypatch):
    """Searches and fits that take every step, with little effort. Their results are poorer."""
    from calibration.antenna import fit
    from hil.calibrating.plans import budget
    from hil.optimize import deep_search, pool
    from hil.strategies import learner, race

    whole = pool._stock_pool
    monkeypatch.setattr(pool, "_stock_pool", lambda model, effort: whole(model, effort / 5))
    monkeypatch.setattr(race, "_EFFORT", race._EFFORT / 5)
    monkeypatch.setattr(deep_search, "_STEPS", deep_search._STEPS // 10)
    for name in ("_WIDELY", "_NEARBY"):
        way = getattr(learner, name)
        monkeypatch.setattr(learner, name, way._replace(draws=way.draws // 4))
    monkeypatch.setattr(fit, "_CONVERGED", 10 * fit._CONVERGED)
    monkeypatch.setattr(budget, "_ANTENNA_READINGS", 0)


@pytest.fixture
def unscored(monkeypatch):
    """Skips the search for a simulated run's optimum, which takes longer than a short run.

    The run's `optimum_p_dc_w` and `share_of_optimum` then mean nothing.
    """
    from hil.runs import scoring

    monkeypatch.setattr(scoring, "optimum_w", lambda _: 1e-3)


@pytest.fixture(scope="session")
def no_drawing():
    """Gives a context in which figures are built but saved empty. Drawing one takes 0.3 to 1 s."""

    def save(_, target, **__):
        if not hasattr(target, "write"):
            Path(target).touch()

    return lambda: mock.patch("matplotlib.figure.Figure.savefig", save)


@pytest.fixture
def unplotted(no_drawing):
    """`no_drawing` for a whole test."""
    with no_drawing():
        yield


@pytest.fixture
def climb(monkeypatch, unscored):
    """Adds "climb", a quick strategy for `small_bench` whose every choice rests on its readings."""
    from hil.runs import search
    from hil.strategies.plan import Outcome, Request
    from models.setting import Setting

    def plan(task):
        weights = (len(task.link.tx) ** -0.5 + 0j,) * len(task.link.tx)
        baseline = Setting(("0" * 39, "")[: len(weights)], ("",), weights)
        yield Request(replace(baseline, tx_weights=(0j,) * len(weights)), "offset")
        first = best = reading = yield Request(baseline, "baseline")
        task.warn("climbing is a toy")
        while reading.index < task.budget - 2:
            coder, flip = list(best.setting.tx_coders[0]), task.rng.integers(39)
            coder[flip] = "10"[int(coder[flip])]
            setting = replace(baseline, tx_coders=("".join(coder), *baseline.tx_coders[1:]))
            reading = yield Request(setting, "search", task.link.load_power_w(best.volts))
            best = max(best, reading, key=lambda candidate: candidate.volts)
        final = yield Request(best.setting, "final")
        final_w, first_w = (task.link.load_power_w(r.volts) for r in (final, first))
        return Outcome(best.setting, final_w, baseline, first_w)

    start = search.start_plan
    monkeypatch.setattr(
        search,
        "start_plan",
        lambda name, task: plan(task) if name == "climb" else start(name, task),
    )


@pytest.fixture
def cut_at():
    """A listener that raises Ctrl-C, or another error, at the `count`-th reading that it sees."""
    from hil.runs.events import Measured

    def listener(count, error=KeyboardInterrupt):
        seen = itertools.count(1)

        def listen(event):
            if isinstance(event, Measured) and next(seen) == count:
                raise error

        return listen

    return listener


@pytest.fixture(scope="session")
def cut_down():
    """The bundled antenna's pattern model with all but a few switches soldered shut or open."""
    import numpy as np

    from models.files.antenna_file import bundled_antenna
    from models.network import Network
    from models.switches import IDEAL_SWITCHES

    whole = bundled_antenna().pattern_model()

    def make(count, seed=0, switches=IDEAL_SWITCHES, pattern="realized"):
        order = 1 + np.random.default_rng(seed).permutation(39)
        kept, shut = np.r_[0, order[:count]], order[count : (count + 39) // 2]
        follow = -np.linalg.solve(whole.z[np.ix_(shut, shut)], whole.z[np.ix_(shut, kept)])
        z = whole.z[np.ix_(kept, kept)] + whole.z[np.ix_(kept, shut)] @ follow
        modes = whole.modes[:, kept] + whole.modes[:, shut] @ follow
        return Network(z, modes, switches, pattern)

    return make


@pytest.fixture(scope="session")
def small_antenna(tmp_path_factory):
    """The file of the bundled antenna with all but 12 of its switches soldered shut or open."""
    import numpy as np

    from models.files.antenna_file import bundled_antenna

    whole, order = bundled_antenna(), 1 + np.random.default_rng(0).permutation(39)
    kept, shut = np.r_[0, order[:12]], order[12:25]
    follow = -np.linalg.solve(whole.z[np.ix_(shut, shut)], whole.z[np.ix_(shut, kept)])
    z = whole.z[np.ix_(kept, kept)] + whole.z[np.ix_(kept, shut)] @ follow
    path = tmp_path_factory.mktemp("antenna") / "small.npz"
    np.savez(path, z=z, e_oc=whole.e_oc[:, kept] + whole.e_oc[:, shut] @ follow)
    return path


@pytest.fixture(scope="session")
def coupled_pair(small_antenna):
    """Writes the file of two of `small_antenna`, each with the network `z`, as one array."""
    import numpy as np

    def write(path, z):
        e_oc = np.load(small_antenna)["e_oc"]
        phi = np.tile(np.linspace(0, 2 * np.pi, len(e_oc) // 2, endpoint=False), 2)
        beside, mutual = e_oc * np.exp(1.4j * np.pi * np.sin(phi))[:, None], 0.3j * z.real
        np.savez(path, z=np.block([[z, mutual], [mutual.T, z]]), e_oc=np.hstack([e_oc, beside]))

    return write


@pytest.fixture(scope="session")
def bench_text(small_antenna):
    """A simulated bench's text. Each letter of `tx` and `rx` is an antenna: Pixel or Fixed.

    The pixel ones are `small_antenna`, on pins 0-11, 12-23, ... `truth` are [simulation] lines.
    """

    def make(*truth, tx="P", rx="F", power_dbm=-15, combining="dc", receiver=None, limit_v=2):
        pins = (f'switches = "board:{first}-{first + 11}"' for first in range(0, 108, 12))
        lines = [
            f'frequency = "2.4 GHz"\ncombining = "{combining}"',
            f"[antenna]\nfile = '{small_antenna}'\nclosed_level = \"high\"",
            f'[limits]\nmax_tx_gain = "-10 dB"\nmax_dc_voltage = {limit_v}',
            '[instruments]\nradio = { driver = "sim" }\nmeter = { driver = "sim" }',
            'board = { driver = "sim", pins = 128 }' * ("P" in tx + rx or combining == "analog"),
            'sdr = { driver = "sim" }' * (receiver == "sdr"),
        ]
        for m, kind in enumerate(tx):
            lines += [f'[[tx]]\nradio = "radio"\nchannel = {m}', next(pins) * (kind == "P")]
        for n, kind in enumerate(rx):
            own = n if combining == "dc" else 0
            lines += ['[[rx]]\nmeter = "meter"\nload = "5 kohm"', next(pins) * (kind == "P")]
            lines += [f"channel = {101 + n}"] * (combining == "dc" and len(rx) > 1)
            lines += [f'receiver = "{receiver}"\nreceiver_channel = {own}'] * bool(receiver)
            lines += [f'phase_shifter = "board:{110 + 4 * n}-{113 + 4 * n}"'] * (
                combining == "analog"
            )
        lines += [f'[simulation]\nreceived_power = "{power_dbm} dBm"', *truth]
        return "\n".join(filter(None, lines)) + "\n"

    return make
