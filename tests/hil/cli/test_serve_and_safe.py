import json
import shutil
import subprocess
import sys
from importlib.resources import files

import pytest

from hil.bench import DEMO_TEXT, load_bench, safe
from sims.wire.ad936x import DAC
from tests.warm_python import WarmPython

REAL = """
frequency = "2.4 GHz"
[antenna]
file = "own.npz"
[limits]
max_tx_gain = "-20 dB"
[instruments]
radio = { driver = "pluto", uri = "ip:127.0.0.1:1", rx_gain = "30 dB" }
board = { driver = "shift-register", port = "COM99", pins = 40 }
meter = { driver = "scpi", resource = "GPIB::9", profile = "3446xA", nplc = 10, backend = "@ivi" }
[[tx]]
radio = "radio"
switches = "board:0-38"
[[rx]]
meter = "meter"
"""


@pytest.mark.usefixtures("unscored")
def test_serve_until_told_to_stop(libiio, cli, small_bench):
    words = ["serve", small_bench, "--fast", "--sockets", "--json", "--fault", "meter:garbage:9"]
    command = [sys.executable, "-m", "hil", *words]
    with WarmPython(command, imports=["hil.bench.serve.server"], stdout=subprocess.PIPE) as server:
        try:
            ready = json.loads(server.stdout.readline())
            ended = cli("run", ready["bench"], "--strategy", "random", "--budget", 30, "--json")
        finally:
            server.terminate()
    assert ready["bench"] == str(small_bench.with_name("bench.served.toml"))
    assert all("127.0.0.1" in served["address"] for served in ready["instruments"].values())
    assert ended.status == 0
    assert ended.json["warnings"][0].startswith("meter: the reply")
    assert server.returncode == 0 or sys.platform == "win32"


def test_a_file_of_real_instruments_is_rehearsed_with_its_own_options(serve, tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    shutil.copy(files("models") / "data" / "grid5.npz", folder / "own.npz")
    (folder / "real.toml").write_text(REAL)
    served = serve(folder / "real.toml")
    spec = load_bench(served.path)
    assert served.models == {"radio": "pluto", "board": "shift-register", "meter": "34465A"}
    assert (spec.files, spec.tx_gain_db, spec.simulated) == ((folder / "own.npz",), -20, True)
    radio, board, meter = (instrument.options for instrument in spec.instruments.values())
    assert (radio.rx_gain, board.pins, meter.nplc, meter.backend) == (30, 40, 10, "@py")
    assert [radio.uri, board.port, meter.resource] == list(served.addresses.values())


@pytest.mark.parametrize(
    ("old", "new", "words", "message"),
    [
        ("", "", ["-o", "bench.toml"], "was not written by `hil serve`"),
        ("", "", ["--fault", "meter"], "--fault: write 'meter' as in"),
        ("", "", ["--fault", "metre:late"], "--fault: there is no instrument 'metre'"),
        ("", "", ["--fault", "meter:lat:3"], "not a known fault"),
        ("", "", ["--fault", "radio:overload"], "only a meter"),
        ("nplc = 1", 'model = "34401"', [], "instruments.meter: cannot be served: the model"),
        ("channel = 1", "channel = 2", [], "channels 0 and 1 only"),
        ('meter = "meter"', 'meter = "radio"', [], "declare one for each"),
    ],
)
def test_what_cannot_be_served_is_refused(cli, tmp_path, old, new, words, message):
    text = DEMO_TEXT.replace(old, new)
    (tmp_path / "bench.toml").write_text(text)
    ended = cli("serve", "bench.toml", *words)
    assert (ended.status, message in ended.err) == (2, True)
    assert (tmp_path / "bench.toml").read_text() == text


def test_safe_mutes_whatever_else_is_wrong_with_the_file(serve, cli):
    served = serve()
    served.devices["radio"].chip.write((DAC, "OUTPUT altvoltage0", "scale"), "0.5")
    assert served.rf_on
    text = served.path.read_text().replace("2.4 GHz", "2.4 V").replace("pins =", "pinz =")
    text = "format = 99\n" + text.replace("format =", "#") + '\n[instruments]\ntimeout = "5 s"\n'
    served.path.write_text(text.replace('"pluto"', '"pluto"\nrx_gian = 3\nfull_power = "7 V"'))
    ended = cli("safe", served.path)
    assert (ended.status, served.silent) == (0, True)


def test_safe_says_so_when_it_cannot_confirm(serve, cli, monkeypatch):
    monkeypatch.setattr(safe, "_RETRY_FOR_S", 0.1)
    served = serve()
    served.inject("radio", "disconnect", seconds=600)
    ended = cli("safe", served.path)
    assert (ended.status, ended.err.startswith("error: RF state unknown")) == (1, True)
    served.path.write_text(served.path.read_text().replace("uri =", "url ="))
    assert "RF state unknown" in cli("safe", served.path).err


def test_safe_on_a_simulated_bench(cli, small_bench):
    assert "nothing to mute" in cli("safe", small_bench).out
