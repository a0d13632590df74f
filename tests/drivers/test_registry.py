"""Another package's driver, written for release 0.1.0 and installed through an entry point."""

import socketserver
import sys
import threading
import time
from pathlib import Path

import pytest

from drivers.errors import InstrumentBusy
from hil.bench import load_bench, open_bench
from hil.bench.guard import Guard
from models.errors import InputError
from models.setting import Setting

RELEASED = Path(__file__).with_name("released_generator.py")
BENCH = """
frequency = "2.4 GHz"
limits.max_tx_gain = "-20 dB"
[instruments]
source = {{ driver = "generator", resource = "TCPIP::127.0.0.1::{}::SOCKET", full_power = 10 }}
meter = {{ driver = "sim" }}
[[tx]]
radio = "source"
[[rx]]
meter = "meter"
"""
LIT = Setting(("",), ("",), (0.1j,))


class Generator(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            header, *value = line.decode().split()
            if value:
                self.server.state[header] = float(value[0])
            else:
                self.wfile.write(f"{self.server.state[header.removesuffix('?')]}\n".encode())


@pytest.fixture
def state(tmp_path, monkeypatch):
    """Installs the package, writes bench.toml, and gives the generator's settings."""
    info = tmp_path / "lab_drivers-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-drivers\nVersion: 1\n")
    lines = [
        "[pixel_wpt_hil.drivers]",
        "generator = lab_drivers:Generator",
        "broken = lab_drivers:Absent",
    ]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "lab_drivers.py").write_text(RELEASED.read_text())
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Generator) as server:
        server.state, server.daemon_threads = {"*IDN": "Acme,G1,0,1", "OUTP": 1}, True
        (tmp_path / "bench.toml").write_text(BENCH.format(server.server_address[1]))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.state
        server.shutdown()
    sys.modules.pop("lab_drivers", None)


def test_it_is_limited_locked_restored_and_muted(state):
    spec, said = load_bench("bench.toml"), []
    with open_bench(spec, notify=said.append) as bench:
        assert (state["OUTP"], bench.identities["source"]) == (0, "Acme,G1,0,1")
        bench.measure(LIT)
        assert [state[key] for key in ("OUTP", "FREQ", "POW")] == [1, 2.4e9, -30]
        state["FREQ"] = 1e9
        bench.measure(Setting(("",), ("",), (5,)))
        assert [state[key] for key in ("OUTP", "FREQ", "POW")] == [1, 2.4e9, -10]
        assert said[0].startswith("source: FREQ reads")
        with pytest.raises(InstrumentBusy):
            open_bench(spec).__enter__()
    assert state["OUTP"] == 0


def test_it_keeps_the_plutos_gains_and_is_warned_of_that(state):
    spec = load_bench("bench.toml")
    assert (spec.gains.lowest_db, spec.gains.step_db) == (-89.75, 0.25)
    assert "assumed (gains from -89.75 to 0 dB, steps of 0.25 dB):" in spec.warnings[0]


def test_hil_safe_and_the_guardian_can_mute_it(state, cli):
    assert cli("safe", "bench.toml", "--json").json == {"muted": ["source"]}
    assert state["OUTP"] == 0
    guard = Guard(load_bench("bench.toml"), ["source"], print)
    guard.start(stop_signals=())
    state["OUTP"], give_up_s = 1, time.monotonic() + 60
    guard.dismiss(silent=False)
    while state["OUTP"]:
        assert time.monotonic() < give_up_s
        time.sleep(0.005)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("broken", "lab_drivers:Absent.*does not load"),
        ("generater", "generator.*docs/writing-a-driver.md"),
    ],
)
def test_a_driver_that_is_broken_or_misspelt_is_named(state, name, message):
    path = Path("bench.toml")
    path.write_text(path.read_text().replace("generator", name))
    with pytest.raises(InputError, match=f"instruments.source.driver: .*{message}"):
        load_bench(path)
