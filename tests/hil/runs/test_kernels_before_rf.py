import ast
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import hil
from hil.runs.kernels import entry_points

ROOT = Path(hil.__file__).parents[1]
# They search for continuous loads or train codebooks, which no bench does.
OFF_THE_BENCH = ("hil/optimize/continuous", "hil/studies")

WATCHED = """
import sys
from numba.core import event
import hil
from hil.bench import Bench
from hil.doctor import examine
from hil.runs import search

benches, opened = [], Bench.__init__
Bench.__init__ = lambda self, *given: benches.append(self) or opened(self, *given)
search.score = lambda *_: {}

class Watch(event.Listener):
    def on_start(self, _):
        assert not any(bench.rf_on for bench in benches), "compiled or loaded with RF on"
    def on_end(self, _):
        pass

def own(trial):
    for _ in range(12):
        trial.measure(trial.random_pilot())
    channel = trial.estimate_channel().T.copy().T
    trial.predict(trial.optimize(channel, effort=0.1), channel)
    return trial.optimize(channel, method="paper")

with event.install_listener("numba:compiler_lock", Watch()):
    bench, store = sys.argv[1:]
    assert all(check.status != "failed" for check in examine(hil.load_bench(bench)))
    for strategy in ("adaptive", own):
        hil.run(bench, strategy=strategy, budget=40, store=store)
"""


def test_every_kernel_that_python_calls_is_prepared():
    packages = ("hil", "calibration", "models", "sims", "drivers")
    texts = {p: p.read_text("utf-8") for name in packages for p in (ROOT / name).rglob("*.py")}
    stems = "|".join(path.stem for path, text in texts.items() if "@kernel" in text)
    kernels, used = set(), set()
    for path, text in texts.items():
        if re.search(rf"@kernel|numba|\.({stems}) import", text):
            if path.relative_to(ROOT).as_posix().startswith(OFF_THE_BENCH):
                continue
            if "import numba" in text or "from numba" in text:
                assert path.name in ("jit.py", "kernels.py"), "use models.jit.kernel"
            if path.name == "kernels.py":
                continue
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            homes, plain = {}, []
            for node in ast.parse(text).body:
                if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ())):
                    kernels.add(homes.setdefault(node.name, (module, node.name)))
                else:
                    plain += ast.walk(node)
            for node in (node for node in plain if isinstance(node, ast.ImportFrom)):
                homes |= {a.asname or a.name: (node.module, a.name) for a in node.names}
            used |= {homes.get(node.id) for node in plain if isinstance(node, ast.Name)}
    assert kernels & used == {(k.__module__, k.__name__) for k in entry_points()}


def test_a_new_process_compiles_and_loads_nothing_with_rf_on(bench_text, tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text(bench_text(tx="PF"))
    ended = subprocess.run(
        [sys.executable, "-c", WATCHED, bench, tmp_path], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr


@pytest.mark.usefixtures("unscored")
def test_a_real_radio_is_muted_while_a_users_kernel_compiles(serve, bench_text, tmp_path, caplog):
    volts = []

    def own(trial):
        volts.append(trial.measure(trial.baseline.setting).volts[0])
        assert served.rf_on
        caplog.clear()
        numba.njit(lambda: 1)()
        assert caplog.messages == ["muting while a kernel compiles", "radio: muted"]
        assert not served.rf_on
        volts.append(trial.measure(trial.baseline.setting).volts[0])

    caplog.set_level("INFO", "hil")
    served = serve(bench_text(tx="F"))
    hil.run(served.path, strategy=own, budget=15, store=tmp_path)
    assert volts[1] == pytest.approx(volts[0], rel=0.01)
