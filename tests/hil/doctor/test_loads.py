"""The doctor on benches of varactors and of four-state networks."""

import pytest

from hil.bench import load_bench, parse_bench
from hil.doctor import examine
from tests.load_tables import FOUR_STATES, VARACTORS

TABLES = FOUR_STATES + VARACTORS.replace('"0.5 V"', "0")
SOURCES = 'a = { driver = "sim" }\nb = { driver = "sim" }\n[[tx]]'
HIGH_BITS = ", ".join(map(str, range(1, 24, 2)))


@pytest.fixture
def mixed(bench_text):
    """Four states and varactors transmit, and varactors on two sources receive."""

    def make(truth=""):
        text = bench_text(truth, tx="PP", rx="P").replace("[[tx]]", SOURCES, 1)
        text = text.replace('switches = "board:12-23"', 'varactors = "a:0-11"')
        text = text.replace('switches = "board:24-35"', 'varactors = "a:12-17, b:0-5"')
        return 'settling_time = "10 ms"\n' + text.replace(":0-11", ":0-23", 1) + TABLES

    return make


def findings(text, seed=0):
    checks = examine(parse_bench(text), seed=seed)
    return {(c.status, c.subject, c.name): c for c in checks if c.status != "ok"}


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_bench_of_unknown_parts_raises_no_alarm(mixed, seed):
    assert findings(mixed('parts = "unknown"'), seed) == {}


@pytest.mark.parametrize(
    ("truth", "subject", "name", "detail"),
    [
        ('varactors.dead = ["a:0-11"]', "tx[1]", "varactors", "channels on a"),
        ('varactors.open = ["b:0-5"]', "rx[0]", "varactors", "channels on b"),
        (
            f'switches.stuck_closed = ["board:{HIGH_BITS}"]',
            "tx[0]",
            "switches",
            "pins on board for bit 1",
        ),
    ],
)
def test_controls_that_reach_no_load_are_named(mixed, truth, subject, name, detail):
    failed = {key[1:]: c.detail for key, c in findings(mixed(truth)).items() if key[0] == "failed"}
    assert failed == {(subject, name): f"its {detail} change nothing"}


def test_a_slow_bias_network_is_told_from_a_slow_rectifier_and_the_remedy_works(mixed):
    assert list(findings(mixed('settling_time = "1 s"'))) == [("failed", "bench", "settling")]
    slow = mixed('varactors.settling_time = "1 s"')
    found = findings(slow)
    assert list(found) == [("failed", end, "bias settling") for end in ("tx[1]", "rx[0]")]
    wait = found["failed", "rx[0]", "bias settling"].remedy.split('"')[1]
    assert findings(slow.replace("10 ms", wait)) == {}


def test_a_missing_chip_is_named_on_the_wire(mixed, serve):
    served = serve(mixed())
    served.devices["b"].dacs.chips = 0
    found = {c.subject: c for c in examine(load_bench(served.path)) if c.name == "identity"}
    assert found["a"].detail == "pixel-sr protocol 1, 1 x AD5370, 0 to 8 V"
    assert "AD5370 number 0 does not read back" in found["b"].detail
    assert "SDO" in found["b"].remedy
