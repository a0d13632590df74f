import ctypes
import json
import logging
import re
import zipfile

import pytest

import hil
from drivers import scpi
from drivers.errors import InstrumentFault
from drivers.protocols import Duty
from drivers.serial_line import SerialLine
from hil.bench.connected import ConnectedInstrument

pytestmark = pytest.mark.usefixtures("unscored")

QUICK = ("--strategy", "random", "--budget", 14)
STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z"


@pytest.fixture
def served(serve, bench_text):
    return serve("reconnect_time = 0.3\n" + bench_text()).path


@pytest.mark.parametrize(
    "words", ["-v runs list", "runs -v list", "runs list --verbose", "--log a.log -vv runs list"]
)
def test_the_options_go_anywhere_and_leave_standard_output_alone(cli, words):
    ended = cli(*words.split(), "--json")
    assert ended.json == {"runs": []}
    assert re.fullmatch(rf"{STAMP} INFO +hil runs .*\n", ended.err)
    assert logging.getLogger("hil").level == logging.NOTSET


def test_steps_go_to_the_screen_and_every_exchange_to_the_file(cli, served, tmp_path):
    ended = cli("run", served, *QUICK, "-v", "--log", "run.log", "--note", "-vv")
    assert "meter: connected to" in ended.err
    assert "baseline, from reading" in ended.err
    assert "DEBUG" not in ended.err
    text = (tmp_path / "run.log").read_text()
    assert all(re.match(STAMP, line) for line in text.splitlines())
    for exchange in (
        r"meter > '\*IDN\?\\n'",
        r"meter < '[-+]\d.*\\n'",
        r"board > '.+'",
        r"board < '.+'",
        r"radio > ad9361-phy out voltage0 hardwaregain = -10\.0",
        r"radio < ad9361-phy out voltage0 hardwaregain = -10\.0+ dB",
        r"radio \* cf-ad9361-dds-core-lpc buffer open, 1024 samples, cyclic",
        r"radio > cf-ad9361-dds-core-lpc buffer push",
        r"radio \* cf-ad9361-dds-core-lpc buffer close",
    ):
        assert re.search(exchange, text), exchange


def test_a_log_is_appended_to_and_any_other_file_is_refused(cli, small_bench, tmp_path):
    for _ in range(2):
        assert cli("run", "absent\x1b[2J.toml", "--log", "a.log").status == 2
    text = (tmp_path / "a.log").read_text()
    assert (text.count(" ERROR "), "\x1b" in text) == (2, False)
    before = small_bench.read_text()
    for path in (small_bench, tmp_path, tmp_path / "no" / "folder.log"):
        assert cli("runs", "list", "--log", path).status == 2
    assert small_bench.read_text() == before


def test_a_failed_run_shows_what_led_up_to_the_fault(cli, served, mocker):
    replies = iter(range(6))
    (meter,) = [k for k in vars(scpi).values() if getattr(k, "libraries", ()) == ("pyvisa",)]
    fetch = meter.fetch

    def failing(self):
        volts = fetch(self)
        if next(replies, None) is None:
            raise InstrumentFault("it said \x1b[2J[red]")
        return volts

    mocker.patch.object(meter, "fetch", failing)
    assert cli("run", served, *QUICK).status == 1
    traffic, shown = cli("runs", "show", "--json").json["traffic"], cli("runs", "show").out
    assert set(traffic) == {"radio", "board", "meter"}
    marks = [line.split()[1] for line in traffic["meter"] if line != "..."]
    assert marks[marks.index("!") - 1] == "<"
    assert any("buffer push" in line for line in traffic["radio"])
    assert "Last exchanges with meter" in shown
    assert r"! it said \x1b[2J[red]" in shown


def test_a_users_driver_is_traced_through_its_line():
    class Echo:
        def connect(self):
            line = SerialLine("loop://", 9600, 1.0)
            line.open()
            line.send("\x1b]0;hi\r")
            return line.receive(b"\r", 0.0)

    instrument = ConnectedInstrument(Echo(), Duty("echo", 0.0))
    instrument.connect()
    assert re.search(rf"{STAMP} > '\\x1b\]0;hi\\r'\n{STAMP} < '\\x1b", instrument.traffic.text())


def test_libiios_own_prints_go_to_the_log(libiio, capfd, tmp_path):
    class Unparsable:
        def connect(self):
            (tmp_path / "context.xml").write_text("<context>")
            libiio.Context(f"xml:{tmp_path / 'context.xml'}")

    instrument = ConnectedInstrument(Unparsable(), Duty("radio", 0.0))
    with pytest.raises(InstrumentFault):
        instrument.connect()
    assert "! libiio: ERROR: Unable to parse XML file" in instrument.traffic.text()
    ctypes.CDLL(None).perror(b"not libiio")
    assert re.fullmatch("not libiio: .*\n", capfd.readouterr().err)


def test_a_bundle_holds_versions_identities_the_bench_file_and_the_traffic(cli, served, tmp_path):
    assert cli("doctor", served, "--no-rf", "--bundle", "bug.zip", "--json").json["ok"]
    with zipfile.ZipFile(tmp_path / "bug.zip") as bundle:
        report = json.loads(bundle.read("report.json"))
        assert bundle.read("bench.toml").decode() == served.read_text()
        assert b"meter > '*IDN?" in bundle.read("log.txt")
    assert set(report["identities"]) == {"radio", "board", "meter"}
    assert report["versions"]["pixel-wpt-hil"] == hil.__version__
    assert report["versions"]["iio"].startswith("libiio 0.")


def test_a_bundle_holds_the_users_driver_file(cli, bench_text, tmp_path):
    source = (
        "from drivers.options import Options\n"
        "class Meter:\n"
        "    options_type = Options\n"
        "    def __init__(self, options, duty): ...\n"
        "    def connect(self): raise OSError('no such port')\n"
        "    def close(self): ...\n"
        "    def trigger(self): ...\n"
        "    def fetch(self): ...\n"
    )
    text = bench_text().replace('meter = { driver = "sim"', 'meter = { driver = "mine.py:Meter"')
    (tmp_path / "bench.toml").write_text(text)
    (tmp_path / "mine.py").write_text(source)
    assert "cannot be a meter: it lacks verify" in cli("doctor", tmp_path / "bench.toml").err
    (tmp_path / "mine.py").write_text(source := source + "    def verify(self): ...\n")
    cli("doctor", tmp_path / "bench.toml", "--no-rf", "--bundle", "bug.zip")
    with zipfile.ZipFile(tmp_path / "bug.zip") as bundle:
        (name,) = (name for name in bundle.namelist() if name.endswith("/mine.py"))
        assert bundle.read(name).decode() == source


def test_a_refused_bench_file_is_bundled_too_and_is_never_overwritten(cli, small_bench, tmp_path):
    small_bench.write_text("frequency = 'high'")
    assert cli("doctor", small_bench, "--bundle", small_bench).status == 2
    assert cli("doctor", small_bench, "--bundle", "bug.zip").status == 2
    with zipfile.ZipFile(tmp_path / "bug.zip") as bundle:
        assert "frequency" in json.loads(bundle.read("report.json"))["error"]
        assert bundle.read("bench.toml") == b"frequency = 'high'"
