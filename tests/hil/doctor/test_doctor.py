import pytest

from drivers import libraries
from hil.bench import DEMO_TEXT, load_bench, parse_bench
from hil.doctor import examine
from hil.runs.control import Control
from sims.twin import Twin

ANALOG = DEMO_TEXT.replace('"dc" ', '"analog" ').replace(
    'load = "5 kohm"', 'receiver = "radio"\n[[rx]]\nphase_shifter = "board_b:40-43"'
)


def findings(bench, **options):
    spec = parse_bench(bench) if isinstance(bench, str) else load_bench(bench)
    checks = list(examine(spec, **options))
    assert all(bool(c.remedy) == (c.status in ("warning", "failed")) for c in checks)
    return {(c.status, c.subject, c.name): c for c in checks if c.status != "ok"}


def test_a_sound_bench_passes_on_the_wire_and_is_left_silent(serve, cli, tmp_path):
    served = serve(ANALOG.replace('"-30 dBm"', '"-20 dBm"'))
    ended = cli("doctor", served.path, "--json")
    assert (ended.status, ended.json["ok"], served.silent) == (0, True, True)
    checks = ended.json["checks"]
    assert {check["status"] for check in checks} == {"ok"}
    assert {check["name"] for check in checks} == {
        *("file", "library", "identity", "reading", "settling", "RF path", "switches"),
        *("rectifier", "phase shifter", "receiver"),
    }
    assert not (tmp_path / "hil-runs").exists()


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_simulated_bench_raises_no_alarm(seed):
    assert findings(DEMO_TEXT, seed=seed) == {}


@pytest.mark.parametrize(
    ("simulation", "found"),
    [
        ("transmitter.gain_errors = [0, -100]", ("failed", "tx[1]", "RF path")),
        ('switches.stuck_closed = ["board_a:0-38"]', ("failed", "tx[0]", "switches")),
        ('switches.stuck_closed = ["board_b:0-38"]', ("failed", "rx[0]", "switches")),
        ('settling_time = "1 s"', ("failed", "bench", "settling")),
        ('meter.offset = "30 mV"', ("warning", "meter", "reading")),
    ],
)
def test_each_defect_is_found_and_nothing_else_is_blamed(simulation, found):
    assert list(findings(DEMO_TEXT.replace('"-30 dBm"', '"-20 dBm"') + simulation)) == [found]


def test_the_remedy_for_a_slow_rectifier_works():
    slow = DEMO_TEXT + 'settling_time = "20 s"'
    remedy = findings(slow)["failed", "bench", "settling"].remedy
    assert findings(slow.replace('"10 ms"', '"{}"'.format(remedy.split('"')[1]))) == {}


def test_swapped_leads(monkeypatch):
    fetch = Twin.fetch
    monkeypatch.setattr(Twin, "fetch", lambda twin: tuple(-volts for volts in fetch(twin)))
    assert "Swap" in findings(DEMO_TEXT)["failed", "meter", "rectifier"].remedy


def test_a_receiver_and_a_phase_shifter_that_are_not_connected(monkeypatch):
    write = Twin.write
    monkeypatch.setattr(Twin, "capture", lambda _: (1e-4 + 0j,))
    monkeypatch.setattr(Twin, "write", lambda twin, levels: write(twin, levels & ~(15 << 40)))
    assert set(findings(ANALOG)) == {
        ("failed", "radio", "receiver"),
        ("failed", "rx[1]", "phase shifter"),
    }


def test_no_signal_and_too_much():
    dead = findings(DEMO_TEXT.replace("-30 dBm", "-100 dBm"))
    assert {("failed", "meter", "rectifier"), ("failed", "tx[0]", "RF path")} < set(dead)
    assert ("warning", "bench", "headroom") in findings(DEMO_TEXT.replace('"2 V"', '"5 mV"'))
    hot = findings(DEMO_TEXT.replace("-30 dBm", "30 dBm"))
    assert "tx_gain" in hot["failed", "bench", "readings"].remedy


def test_no_rf_never_transmits(mocker):
    transmit = mocker.spy(Twin, "transmit")
    assert list(findings(DEMO_TEXT, transmit=False)) == [("skipped", "bench", "RF paths")]
    assert not transmit.called


def test_the_operator_can_mute_the_doctor(monkeypatch):
    control, transmit, sent = Control(), Twin.transmit, []

    def transmit_then_pause(twin, *what):
        sent.append(transmit(twin, *what))
        control.pause()

    monkeypatch.setattr(Twin, "transmit", transmit_then_pause)
    assert list(findings(DEMO_TEXT, control=control)) == [("skipped", "bench", "RF paths")]
    assert len(sent) == 1


def test_every_failure_is_listed_not_only_the_first(serve, cli, mocker):
    served, load = serve(), libraries.import_module

    def without_libiio(name):
        return load(name) if name not in ("iio", "adi") else object().iio_get_backends_count

    mocker.patch.object(libraries, "import_module", without_libiio)
    served.inject("board", "disconnect", seconds=600)
    found = findings(served.path)
    assert [key for key in found if key[0] == "failed"] == [
        ("failed", "iio", "library"),
        ("failed", "adi", "library"),
        ("failed", "board", "identity"),
    ]
    assert "libiio0" in found["failed", "iio", "library"].remedy
    ended = cli("doctor", served.path)
    assert (ended.status, "3 failed" in ended.out) == (1, True)
