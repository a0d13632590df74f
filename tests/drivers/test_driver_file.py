"""The manual's driver, in a file beside the bench file, used from another folder."""

import hashlib
import re
import socketserver
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import hil
from drivers import registry
from drivers.errors import SetupFault
from hil.bench import load_bench, open_bench, parse_bench
from hil.bench.serve.server import serve_bench
from tests.drivers.test_registry import LIT, Generator
from tests.warm_python import ON_THE_WIRE, WarmPython

PAGE = (Path(__file__).parents[2] / "docs" / "writing-a-driver.md").read_text(encoding="utf-8")
DRIVER, TABLE = (re.search(f"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("python", "toml"))
BENCH = f"""
frequency = "2.4 GHz"
settling_time = 0
limits.max_tx_gain = "-20.2 dB"
tx = [{{ radio = "source", switches = "board:0-38" }}]
rx = [{{ meter = "meter" }}]
instruments.board.driver = "sim"
instruments.meter = {{ driver = "sim", nplc = 0.001 }}
{TABLE}
"""
KILLED = """
import sys, time
from hil.bench import load_bench, open_bench
from models.setting import Setting
with open_bench(load_bench(sys.argv[1])) as bench:
    bench.measure(Setting(("0" * 39,), ("",), (1,)))
    print(flush=True)
    time.sleep(60)
"""
ON = hil.Setting(("0" * 39,), ("",), LIT.tx_weights)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (folder := tmp_path / "my lab").mkdir()
    monkeypatch.chdir(tmp_path)
    bench, driver = folder / "bench.toml", folder / "my_radio.py"
    driver.write_text(DRIVER)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Generator) as server:
        server.state, server.daemon_threads = {"*IDN": "Acme,G1,0,1", "OUTP": 1}, True
        address = f"127.0.0.1::{server.server_address[1]}"
        bench.write_text(BENCH.replace("192.168.1.30::5025", address))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield SimpleNamespace(bench=bench, driver=driver, state=server.state)
        server.shutdown()


@pytest.fixture
def unguarded(mocker):
    """Starting a guardian takes longer than the rest of these tests."""
    mocker.patch("hil.bench.guard.Guard.start")


def test_its_own_gains_apply_and_hil_safe_and_the_doctor_reach_it(lab, cli, unguarded):
    spec = load_bench(lab.bench)
    assert (spec.gains.lowest_db, spec.tx_gain_db) == (-60, -20.5)
    assert not any("Pluto" in warning for warning in spec.warnings)
    assert cli("safe", "my lab/bench.toml", "--json").json == {"muted": ["source"]}
    assert lab.state["OUTP"] == 0
    assert "Acme,G1" in cli("doctor", "my lab/bench.toml", "--no-rf").out


def test_hil_safe_does_not_need_its_full_power(lab, cli):
    lab.bench.write_text(lab.bench.read_text().replace("10 dBm", "lots"))
    assert (cli("safe", lab.bench).status, lab.state["OUTP"]) == (0, 0)


def test_a_campaign_resumes_only_with_the_same_file(lab, cli, climb, cut_at, unguarded):
    Path("c.toml").write_text(
        'bench = "my lab/bench.toml"\n[sweep]\nstrategy = "climb"\nbudget = 10\n'
    )
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign("c.toml", on_event=cut_at(4))
    lab.driver.write_text(DRIVER + "# edited\n")
    with pytest.raises(hil.InputError, match="the driver of source, is not the same"):
        hil.resume_campaign()
    assert hil.resume_campaign(accept_changes=True).status == "completed"


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_the_guardian_mutes_it_after_a_kill_even_if_the_file_has_gone(lab):
    command = [sys.executable, "-c", KILLED, "my lab/bench.toml"]
    with WarmPython(command, imports=ON_THE_WIRE, stdout=subprocess.PIPE) as controller:
        controller.stdout.readline()
        assert (lab.state["OUTP"], lab.state["ATT"]) == (1, 20.5)
        lab.driver.unlink()
        controller.kill()
    give_up_s = time.monotonic() + 60
    while lab.state["OUTP"]:
        assert time.monotonic() < give_up_s
        time.sleep(0.005)


@pytest.mark.usefixtures("unplotted")
def test_a_run_keeps_it_resumes_only_with_it_and_is_read_without_it(
    lab, cli, climb, cut_at, unguarded
):
    with pytest.raises(KeyboardInterrupt):
        hil.run(lab.bench, strategy="climb", budget=10, on_event=cut_at(4))
    lab.driver.write_text(DRIVER + "# <edited>\n")
    refused = cli("runs", "resume", "last")
    assert refused.status == 2
    assert "my_radio.py, the driver of source, is not the same" in " ".join(refused.err.split())
    assert cli("runs", "resume", "last", "--accept-changes").status == 0
    lab.driver.write_text("raise SystemExit('the file was run')")
    registry._defined.cache_clear()
    shown = cli("runs", "show", "last", "--json").json
    assert shown["options"]["drivers"] == {"source": hashlib.sha256(DRIVER.encode()).hexdigest()}
    assert len(shown["attachments"]["driver"]) == 2
    for words in (["list"], ["export", "last", "-o", "r.csv"], ["report", "last", "-o", "r.html"]):
        assert cli("runs", *words).status == 0
    assert "# &lt;edited&gt;" in Path("r.html").read_text(encoding="utf-8")
    assert parse_bench(shown["bench_text"], lab.bench.parent, run_code=False).link.tx


def test_it_is_served_as_a_generator_with_its_gains(lab, tmp_path, unguarded):
    spec = load_bench(lab.bench)
    with serve_bench(spec, tmp_path / "served.toml", fast=True, ptys=False) as served:
        with open_bench(load_bench(served.path)) as bench:
            bench.measure(ON)
            assert served.devices["source"].output_dbm == pytest.approx(10 - 20.5 - 20)
        assert served.silent
    assert lab.state["OUTP"] == 1  # never contacted


def test_an_exception_in_it_mutes_and_names_the_line(lab, unguarded):
    lab.driver.write_text(DRIVER.replace("<= 60))", "<= 60)); oops"))
    with open_bench(load_bench(lab.bench)) as bench:
        with pytest.raises(SetupFault, match=r"source: .*my_radio.py, line \d+: NameError"):
            bench.measure(ON)
        assert lab.state["OUTP"] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Radio:", "class Radio", r"my_radio.py, line \d+: expected ':'"),
        ("class Radio:", "class Radios:", "defines no 'Radio'.*Radios"),
        ("import math", "import absent", "line 1: ModuleNotFoundError"),
        ("options_type =", "options =", "options_type derives.*writing-a-driver"),
        ("def gain_step_db", "def step", "must define gain_step_db"),
        ("-60.0, 0.0", "0.0, -60.0", "finite and ascending"),
        ("return 0.5", "return step", r"line \d+: NameError"),
        ("def power_down", "def off", "cannot be a radio"),
    ],
)
def test_a_mistake_in_it_is_bad_input(lab, old, new, message):
    lab.driver.write_text(DRIVER.replace(old, new))
    with pytest.raises(hil.InputError, match=message):
        load_bench(lab.bench)
