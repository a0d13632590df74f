"""The doctor on served radios that another program has used, or that do not belong together."""

from contextlib import closing

import pytest

from hil.bench import load_bench
from hil.doctor import examine
from sims.wire.ad936x import RATE, REFERENCE, STATE
from sims.wire.ports import TcpPort

PAIR = """
frequency = "2.4 GHz"
[instruments]
a = { driver = "sim", clock = "shared" }
b = { driver = "sim", clock = "shared" }
meter = { driver = "sim" }
[[tx]]
radio = "a"
[[tx]]
radio = "b"
[[rx]]
meter = "meter"
"""


@pytest.fixture
def served(serve, mocker):
    mocker.patch("hil.bench.guard.Guard.start")  # nobody dies here, and each start is a process
    return serve(PAIR)


def failures(served, old="", new=""):
    served.path.write_text(served.path.read_text().replace(old, new))
    checks = examine(load_bench(served.path), transmit=False)
    return [f"{check.detail} {check.remedy}" for check in checks if check.status == "failed"]


def test_without_rf_no_burst_leaves_a_radio_that_is_mistuned_asleep_or_may_calibrate(served):
    chips = [served.devices[name].chip for name in "ab"]
    chips[0].write(RATE, "10000000")
    chips[1].write(STATE, "sleep")
    before = [chip.bursts for chip in chips]
    assert failures(served, '"pluto"', '"pluto"\nself_calibration = true') == []
    assert [chip.bursts for chip in chips] == before


def test_radios_on_one_clock_must_assume_the_same_reference(served):
    served.devices["b"].chip.write(REFERENCE, "40000159")
    (failure,) = failures(served)
    assert all(part in failure for part in ("40000000 on a", "40000159 on b", "9.54 kHz"))
    assert failures(served, 'clock = "shared"') == []


def test_one_radio_under_two_addresses_is_refused(served):
    with closing(TcpPort(served.devices["a"])) as other:
        (failure,) = failures(served, served.addresses["b"], f"ip:127.0.0.1:{other.number}")
    assert "a and b are one radio" in failure


def test_radios_without_serial_numbers_are_not_taken_for_one(served):
    served.devices["a"].chip.serial = served.devices["b"].chip.serial = ""
    assert failures(served) == []


def test_a_refused_value_is_not_blamed_on_the_cable(served):
    served.devices["a"].chip.attributes[STATE].choices = ("sleep",)
    served.devices["a"].chip.write(STATE, "sleep")
    (failure,) = failures(served)
    assert "refused alert for ensm_mode" in failure
    assert "cable" not in failure
