"""The servers, as seen by clients that are not ours."""

import shutil
import socket
import subprocess
from contextlib import closing

import numpy as np
import pytest
import pyvisa

from sims.radio import TransmitState

BENCH = """
frequency = "2.4 GHz"
[instruments]
radio = {{ driver = "sim" }}
meter = {{ driver = "sim", model = "{model}" }}
[[tx]]
radio = "radio"
[[rx]]
meter = "meter"
{channel}
[simulation]
received_power = "-10 dBm"
settling_time = 0
transmitter = {{ noise = 0, leakage = -200 }}
meter = {{ noise = 0, offset = 0 }}
"""


@pytest.fixture
def bench(serve):
    return lambda model="34465A", channel="": serve(BENCH.format(model=model, channel=channel))


def volts(served):
    return served.world.mean_volts(1.0, 1.0)[0]


def light(served):
    served.world.set_transmit_state("radio", 0, TransmitState(-10.0, 1, oscillator_on=True))
    return volts(served)


def visa(served):
    return pyvisa.ResourceManager("@py").open_resource(
        served.addresses["meter"], read_termination="\n", write_termination="\n", timeout=20000
    )


def pymeasure(served, module, name):
    driver = getattr(pytest.importorskip(f"pymeasure.instruments.{module}"), name)
    ends = {"read_termination": "\n"} if "6500" not in name else {}
    return driver(served.addresses["meter"], visa_library="@py", timeout=20000, **ends)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_34401a_driver_reads_the_rectifier(bench):
    served = bench("34401A")
    meter, expected = pymeasure(served, "hp", "HP34401A"), light(served)
    with closing(meter.adapter):
        meter.function_, meter.range_, meter.nplc, meter.autozero_enabled = "DCV", 1, 0.2, True
        assert (meter.function_, meter.range_, meter.nplc) == ("DCV", 1, 0.2)
        assert (meter.autorange, meter.autozero_enabled) == (False, True)
        assert meter.reading == pytest.approx(expected, abs=1e-7)
        meter.sample_count = 3
        meter.init_trigger()
        assert meter.stored_reading == pytest.approx([expected] * 3, abs=1e-7)
        assert meter.check_errors() == []


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_dmm6500_driver_reads_the_rectifier(bench):
    served = bench("DMM6500")
    meter, expected = pymeasure(served, "keithley", "KeithleyDMM6500"), light(served)
    with closing(meter.adapter):
        meter.measure_voltage(max_voltage=1)
        meter.voltage_nplc = 2
        assert (meter.voltage_range, meter.voltage_nplc) == (1, 2)
        assert meter.voltage == pytest.approx(expected, abs=1e-7)
        assert meter.check_errors() == []


def test_long_forms_compound_commands_and_the_error_queue(bench):
    with visa(bench()) as meter:
        meter.write("SENSe:VOLTage:DC:NPLCycles 0.5;RANGe 3;:TRIGger:SOURce IMM")
        assert meter.query("volt:nplc?;rang?") == "+1.00000000E+00;+1.00000000E+01"
        for command in ("VOLT:NPLC 1000", "BOGUS?", "VOLT:NPLC", "VOLT:NPLC nan", "READ? (@101)"):
            meter.write(command)
        codes = [meter.query("SYSTem:ERRor?").split(",")[0] for _ in range(6)]
        assert codes == ["-222", "-113", "-109", "-222", "-108", "+0"]
        assert float(meter.query("CONF:VOLT:DC 0.1;:VOLT:NPLC?")) == 10


def test_a_free_running_keithley_answers_with_an_old_reading(bench):
    served = bench("2000")
    light(served)
    with visa(served) as meter:
        assert meter.query("READ?") == "+0.00000000E+00VDC,00INTCHAN"
        assert meter.query("SYST:ERR?").startswith("-213")


def test_a_dm3058_answers_with_an_old_reading_until_its_interval_has_passed(bench):
    served = bench("DM3058")
    with visa(served) as meter:
        assert meter.query(":RATE:VOLT:DC F;:TRIG:AUTO:INTERVAL 2000;INTERVAL?") == "2000ms"
        expected = light(served)
        served.world.clock.sleep(0.1)
        assert float(meter.query(":MEAS:VOLT:DC?")) == 0
        served.world.clock.sleep(2)
        assert float(meter.query(":MEAS:VOLT:DC?")) == pytest.approx(expected, abs=1e-7)


def test_a_scan_is_in_ascending_order(bench):
    served = bench("34970A", "channel = 103")
    expected = light(served)
    with visa(served) as meter:
        scan = meter.query_ascii_values("MEAS:VOLT:DC? 1,(@103,101:102)")
        assert scan == pytest.approx([0, 0, expected], abs=1e-7)
        assert meter.query("ROUT:SCAN?") == "#214(@101,102,103)"


def test_pyadis_own_calls_drive_the_physics(bench):
    import adi

    served = bench()
    chip, radio = served.devices["radio"].chip, adi.Pluto(served.addresses["radio"])
    radio.tx_lo, radio.tx_cyclic_buffer = 2_400_000_000, True
    assert volts(served) < 1e-12

    def send(samples):
        radio.tx(samples)
        try:
            return volts(served), chip.drives[0]
        finally:
            radio.tx_destroy_buffer()

    steady_v, _ = send(np.full(1024, 2**14))
    tone_v, tone = send(2**14 * np.exp(2j * np.pi * np.arange(1024) / 64))
    assert tone_v == pytest.approx(steady_v, rel=1e-3)
    assert abs(tone.carrier) < 1e-3
    assert send(np.full(1024, 15))[1].carrier == 0, "the converter takes the top 12 bits"
    radio.tx_lo = 2_450_000_000
    assert send(np.full(1024, 2**14))[0] != pytest.approx(steady_v, rel=0.01)

    radio.tx_hardwaregain_chan0 = -20.2
    assert radio.tx_hardwaregain_chan0 == -20
    radio.sample_rate = 1_000_000
    assert (radio.tx_hardwaregain_chan0, chip.bursts > 0) == (-10, True)
    assert abs(send(np.full(1024, 28672))[1].carrier) == pytest.approx(0.5)
    for name, value in (("tx_hardwaregain_chan0", 1), ("tx_lo", 5_800_000_000)):
        with pytest.raises(OSError, match="Errno 22"):
            setattr(radio, name, value)

    radio.dds_single_tone(1_000_000, 0.5)
    assert send(np.zeros(1024))[0] < 1e-12
    assert served.rf_on, "the tone generator takes over when the buffer closes"


@pytest.mark.skipif(not shutil.which("iio_attr"), reason="libiio-utils is not installed")
def test_libiios_own_tool_reads_an_attribute(bench):
    words = ["iio_attr", "-u", bench().addresses["radio"], "-o", "-c", "ad9361-phy", "voltage0"]
    ended = subprocess.run([*words, "hardwaregain"], capture_output=True, text=True, check=True)
    assert "-10.000000 dB" in ended.stdout
    assert ended.stderr == ""


def test_malformed_requests_are_refused_and_the_server_goes_on(bench):
    port = int(bench().addresses["radio"].rpartition(":")[2])
    requests = {
        b"NONSENSE": b"-22",
        b"READ nothing x": b"-19",
        b"READ iio:device0 nothing": b"-2",
        b"OPEN iio:device1 16 zz": b"-22",
        b"OPEN iio:device1 16 0000000f": b"-22",
        b"READBUF iio:device2 64": b"-9",
        b"WRITE iio:device0 calib_mode 2\r\n\xff\xff": b"-22",
        b"VERSION": b"0.24.hil-sim",
    }
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as replies:
        for request, reply in requests.items():
            link.sendall(request + b"\r\n")
            assert replies.readline().strip() == reply
