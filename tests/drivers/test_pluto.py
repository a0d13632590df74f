"""The Pluto driver, through pyadi-iio and libiio, against the iiod server."""

import cmath
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from drivers import libraries
from drivers.ad936x import Ad936x
from drivers.errors import InstrumentFault, LinkTaken, SetupFault
from drivers.pluto import Pluto, PlutoOptions
from drivers.protocols import Duty
from drivers.samples import quantise
from drivers.tone import strongest_tone
from hil.bench import load_bench, open_bench
from models.setting import Setting
from sims.wire import ad936x
from sims.wire.ad936x import DAC, FIR, LO_OFF, RATE, TX_LO

TWO = '[[tx]]\nradio = "radio"\n[[tx]]\nradio = "radio"\nchannel = 1'
LISTENING = '[[rx]]\nmeter = "meter"\nreceiver = "{}"'


@pytest.fixture
def pluto(libiio, wire):
    def start(options=(), *, two=False, name="radio", **parts):
        both = {"radio": 'model = "pluto-2r2t"', "tx": TWO} if two else {}
        bench = wire(name, options, **both | parts)
        bench.chip = bench.device.chip
        return bench

    return start


def carriers(chip):
    return [drive.carrier for drive in chip.drives]


def test_weights_go_in_the_samples_and_power_in_the_attenuator(pluto):
    bench = pluto(two=True)
    assert "2r2t" in bench.driver.connect()
    for gain_db, weights in ((-10.0, [0.6j, -0.8]), (-33.25, [0.6j, -0.8]), (-20.0, [1, 0])):
        bench.driver.transmit(gain_db, weights)
        bench.driver.verify()
        assert carriers(bench.chip) == pytest.approx(weights, abs=4e-4)
        assert [(d.gain_db, d.sidebands) for d in bench.chip.drives] == [(gain_db, 0)] * 2


def test_an_unwired_channel_stays_attenuated_and_gets_zeros(pluto):
    bench = pluto(two=True, tx='[[tx]]\nradio = "radio"\nchannel = 1')
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1j])
    assert [(d.gain_db, d.carrier) for d in bench.chip.drives] == [(-89.75, 0), (-10, 1j)]


def test_a_second_channel_on_a_one_channel_radio_is_refused_on_connect(pluto):
    with pytest.raises(SetupFault, match=r"1 channel.*2r2t"):
        pluto(tx=TWO).driver.connect()


def test_a_frequency_outside_the_radios_own_range_is_refused(pluto):
    with pytest.raises(SetupFault, match=r"runs from 3\.25e\+08 to 3\.8e\+09"):
        pluto(frequency="5.8 GHz").driver.connect()


def test_connect_undoes_whatever_the_last_program_left(pluto):
    bench = pluto()
    chip = bench.chip
    for key, text in ((FIR, "1"), (RATE, "600000"), ((DAC, "OUTPUT altvoltage0", "scale"), "0.9")):
        chip.write(key, text)
    assert chip.radiating
    chip.write(LO_OFF, "1")
    bench.driver.connect()
    # The change of rate put the gain back to -10 dB on the way.
    assert (chip.drives[0].gain_db, chip.drives[0].sidebands) == (-89.75, 0)
    assert chip.attributes[TX_LO].number == 2.4e9
    bench.driver.transmit(-10.0, [1])
    assert chip.radiating
    assert carriers(chip) == pytest.approx([cmath.rect(1, cmath.phase(carriers(chip)[0]))])


@pytest.mark.parametrize("frequency", ["915 MHz", "2.45 GHz"])
@pytest.mark.parametrize("allowed", [False, True])
def test_it_calibrates_once_if_allowed_and_else_never(pluto, allowed, frequency):
    bench = pluto({"self_calibration": allowed}, frequency=frequency)
    bench.driver.connect()
    bench.driver.connect()
    assert bench.chip.bursts == allowed
    bench.chip.power_up()
    bench.driver.connect()
    assert bench.chip.bursts == 2 * allowed


LEFT_BEHIND = [
    (RATE, "10000000"),
    (FIR, "1"),
    (ad936x.TX_FIR, "1"),
    (ad936x.STATE, "sleep"),
    (ad936x.STATE, "alert"),
    (ad936x.LOOPBACK, "1"),
    (ad936x.LOOPBACK, "2"),
    (ad936x.TEST_TONE, "1 0 0 0"),
    (ad936x.TEST_TONE, "2 0 0 0"),
    (ad936x.TEST_NOISE, "1"),
    (ad936x.DAC_RATE, "3840000"),
    (ad936x.ADC_RATE, "3840000"),
    (ad936x.RX_FIR, "1"),
    (ad936x.TX_PORT, "B"),
    (ad936x.RX_LO, "2500000000"),
    ((ad936x.PHY, "INPUT voltage0", "hardwaregain"), "30"),
    ((ad936x.PHY, "INPUT voltage0", "rf_port_select"), "TX_MONITOR1"),
    ((ad936x.PHY, "INPUT voltage0", "rf_bandwidth"), "1000000"),
    ((ad936x.PHY, "OUTPUT voltage0", "rf_bandwidth"), "1000000"),
]


def test_what_another_program_changes_is_undone_without_a_burst(pluto):
    bench = pluto(rx=LISTENING.format("radio"))
    chip, driver = bench.chip, bench.driver

    def lit():
        driver.connect()
        driver.transmit(-10.0, [1])
        return {key: held.text for key, held in chip.attributes.items()}, abs(driver.capture()[0])

    state, level = lit()
    for key, text in LEFT_BEHIND:
        chip.write(ad936x.CALIBRATION, "auto")
        chip.write(key, text)
        bursts = chip.bursts
        if key[2] not in ("rf_bandwidth", "rf_port_select"):
            with pytest.raises(InstrumentFault, match=r"\w+ of .* reads"):
                driver.capture(), driver.verify()
        assert lit() == (state, pytest.approx(level, rel=0.02)), key
        assert chip.bursts == bursts, key


def test_firmware_that_cannot_hold_its_bursts_back_is_not_made_to_send_one(pluto):
    bench = pluto(frequency="915 MHz")
    bench.chip.calibration_modes = ("auto", "manual")
    bench.driver.connect()
    assert bench.chip.bursts == 0
    bench.chip.write(RATE, "10000000")
    with pytest.raises(SetupFault, match=r"sampling_frequency .* 30720000 .*burst.*firmware"):
        bench.driver.connect()
    assert bench.chip.bursts == 1


@pytest.mark.parametrize("action", ["connect", "power_down"])
def test_a_sleeping_radio_is_woken_without_sending_anything(pluto, mocker, action):
    bench = pluto()
    bench.chip.write((DAC, "OUTPUT altvoltage0", "scale"), "0.9")
    bench.chip.write(ad936x.TEST_TONE, "1 0 0 0")
    bench.chip.write(ad936x.STATE, "sleep")
    sent = mocker.spy(bench.served.world, "tune")  # called whenever the chip radiates
    getattr(bench.driver, action)()
    assert (sent.call_count, bench.chip.drives[0].gain_db) == (0, -89.75)
    assert action == "connect" or bench.chip.silent


@pytest.mark.parametrize(
    ("frequency", "lowest", "highest"),
    [("915 MHz", -1, 73), ("2.4 GHz", -3, 71), ("5.8 GHz", -10, 62)],
)
def test_the_receive_gain_is_held_to_the_range_of_its_band(pluto, frequency, lowest, highest):
    bench = pluto(two=True, frequency=frequency, rx=LISTENING.format("radio"))
    duty = bench.served.spec.duties["radio"]
    for gain in (-10, -3, -1, 62, 71, 73):
        with closing(Pluto(PlutoOptions(uri=bench.address, rx_gain=gain), duty)) as driver:
            if lowest <= gain <= highest:
                driver.connect()
            else:
                with pytest.raises(SetupFault, match=f"rx_gain.* {lowest} to {highest}, .* {gain}"):
                    driver.connect()


def test_a_refusal_names_the_attribute_and_the_value(pluto):
    bench = pluto()
    bench.driver.connect()
    with pytest.raises(InstrumentFault, match=r"refused 3\.0 for hardwaregain of output voltage0"):
        bench.driver.transmit(3.0, [1])


def test_a_reference_that_changes_in_mid_run_ends_it(pluto):
    bench = pluto()
    bench.driver.connect()
    bench.chip.write(ad936x.REFERENCE, "40000159")
    with pytest.raises(InstrumentFault, match="xo_correction"):
        bench.driver.verify()
    with pytest.raises(SetupFault, match=r"xo_correction was 40000000 and is now 40000159"):
        bench.driver.connect()


def test_on_usb_a_failed_link_is_given_up_before_the_next_is_opened(pluto, monkeypatch):
    bench = pluto()
    bench.device.one_context = True
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1])
    bench.inject("garbage", matching="READ .*frequency")
    with pytest.raises(InstrumentFault) as kept:  # its traceback holds the driver's frames
        bench.driver.verify()
    bench.inject("garbage", matching="WRITE .*hardwaregain")
    bench.driver.power_down()
    assert bench.chip.silent and kept.value
    monkeypatch.setattr("drivers.ad936x._BUSY_WAIT_S", 0)
    with pytest.raises(InstrumentFault, match="another program has it open"):
        bench.another().connect()


def test_on_windows_any_usb_link_that_will_not_open_may_be_taken(libiio, mocker):
    mocker.patch.object(libiio, "_new_uri", side_effect=OSError(0, "No error"))
    mocker.patch("drivers.ad936x._BUSY_WAIT_S", 0)
    mocker.patch("platform.system", return_value="Windows")
    with pytest.raises(LinkTaken, match="may have it open"):
        Ad936x("usb:1.4.5", 1.0)


def test_a_usb_address_that_has_gone_is_explained(libiio, mocker):
    mocker.patch.object(libiio, "_new_uri", side_effect=OSError(19, "No such device"))
    with pytest.raises(InstrumentFault, match=r"changes when .* replugged.*ip:"):
        Pluto(PlutoOptions(uri="usb:1.4.5"), Duty("radio", 2.4e9, (0,))).connect()


def test_mute_and_reconnect_keep_the_phase_and_power_down_leaves_nothing(pluto):
    bench = pluto(two=True)
    bench.driver.connect()
    bench.driver.transmit(-10.0, [0.6, 0.8j])
    before = carriers(bench.chip)
    bench.driver.mute()
    assert [(d.gain_db, d.carrier, d.sidebands) for d in bench.chip.drives] == [(-89.75, 0, 0)] * 2
    bench.driver.close()
    bench.driver.connect()
    bench.driver.transmit(-10.0, [0.6, 0.8j])
    assert carriers(bench.chip) == before
    bench.driver.power_down()
    assert bench.chip.silent


def test_power_down_needs_no_connect_and_stops_a_tone_that_has_no_buffer(pluto):
    bench = pluto(two=True)
    bench.chip.write((DAC, "OUTPUT altvoltage5", "scale"), "0.5")
    assert bench.chip.radiating
    bench.driver.power_down()
    assert bench.chip.silent


def test_a_step_of_power_down_that_keeps_failing_skips_no_other(pluto):
    bench = pluto()
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1])
    bench.inject("garbage", matching="hardwaregain", times=99)
    with pytest.raises(InstrumentFault):
        bench.driver.power_down()
    assert not bench.chip.drives[0].oscillator_on


def test_a_gain_that_the_radio_rounds_up_or_refuses_is_a_fault(pluto):
    bench = pluto()
    for gain_db in (-10.1, 3.0):
        bench.driver.connect()
        with pytest.raises(InstrumentFault):
            bench.driver.transmit(gain_db, [1])
        assert not bench.chip.radiating


def test_a_late_reply_never_answers_a_later_request(pluto):
    bench = pluto({"timeout": 0.3})
    bench.driver.connect()
    bench.inject("late", matching="READ .*frequency", seconds=0.4)
    with pytest.raises(InstrumentFault):
        bench.driver.verify()
    bench.driver.verify()


def test_a_restart_is_noticed(pluto):
    bench = pluto()
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1])
    bench.chip.power_up()
    with pytest.raises(InstrumentFault, match=r"frequency of .* reads"):
        bench.driver.verify()


def test_a_failed_push_leaves_no_buffer_in_the_way(pluto):
    bench = pluto()
    bench.driver.connect()
    bench.inject("garbage", matching="WRITEBUF")
    with pytest.raises(InstrumentFault):
        bench.driver.transmit(-10.0, [1])
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1j])
    assert carriers(bench.chip) == [1j]


def test_another_programs_buffer_is_named_as_the_cause(pluto):
    bench = pluto()
    other = bench.another()
    for driver in (other, bench.driver):
        driver.connect()
    other.transmit(-10.0, [1])
    with pytest.raises(InstrumentFault, match="another program is transmitting"):
        bench.driver.transmit(-10.0, [1])


def test_its_own_receiver_sees_the_weights_amplitude_and_phase(pluto):
    bench = pluto(rx=LISTENING.format("radio"))
    bench.driver.connect()
    seen = []
    for weight in (1, 0.5j, -0.25):
        bench.driver.transmit(-10.0, [weight])
        seen += bench.driver.capture()
    assert np.array(seen) / seen[0] == pytest.approx([1, 0.5j, -0.25], abs=0.01)


def test_a_free_running_receiver_finds_the_tone_and_never_transmits(pluto):
    bench = pluto(name="board", board='model = "pluto"', rx=LISTENING.format("board"))
    bench.driver.connect()
    assert bench.chip.silent
    levels = []
    for weight in (1.0, 0.5):
        bench.light(weight)
        levels.append(abs(bench.driver.capture()[0]))
    assert levels[1] / levels[0] == pytest.approx(0.5, abs=0.02)


def test_a_receiver_on_a_clock_that_no_transmitter_shares_still_finds_the_tone(serve, bench_text):
    levels = []
    for clock in ("", ', clock = "its own"'):
        text = bench_text('receiver.frequency_offset = "20 kHz"', tx="F", receiver="sdr")
        served = serve(text.replace('sdr = { driver = "sim"', 'sdr = { driver = "sim"' + clock))
        with open_bench(load_bench(served.path)) as bench:
            taken = [bench.measure(Setting(("",), ("",), (1,)), phasors=True) for _ in range(3)]
        levels.append(abs(taken[-1].phasors[0]))
    assert levels[1] == pytest.approx(levels[0], rel=0.05)


def test_a_clipped_capture_is_refused(pluto):
    bench = pluto({"rx_gain": 71}, rx=LISTENING.format("radio"))
    bench.driver.connect()
    bench.driver.transmit(-10.0, [1])
    with pytest.raises(SetupFault, match="clips"):
        bench.driver.capture()


def test_a_program_that_exits_with_buffers_open_does_not_crash(pluto):
    bench = pluto(rx=LISTENING.format("radio"))
    script = f"""
from drivers.pluto import Duty, Pluto, PlutoOptions
def unused(): pass
radio = Pluto(PlutoOptions(uri={bench.address!r}), Duty("r", 2.4e9, (0,), rx_channels=(0,)))
radio.connect(), radio.transmit(-10.0, [1]), radio.capture()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


@pytest.mark.parametrize("uri", ["", " ", "ip:", "ip::30431", "ip:[]:1", "usb:", "192.168.2.1"])
def test_a_uri_that_would_start_a_search_is_refused(uri):
    with pytest.raises(ValidationError):
        PlutoOptions(uri=uri)


@pytest.mark.parametrize("error", [FileNotFoundError, AttributeError, ImportError])
def test_a_missing_or_mismatched_libiio_is_explained(mocker, error):
    mocker.patch.object(libraries, "import_module", side_effect=error("iio_get_backends_count"))
    with pytest.raises(SetupFault, match=r"libiio0.*1\.x does not work"):
        libraries.load("adi")


@pytest.mark.parametrize("weight", [1.01, complex("nan"), complex("inf")])
def test_a_weight_that_would_wrap_or_vanish_in_the_cast_is_refused(weight):
    with pytest.raises(ValueError, match="at most 1"):
        quantise(weight)


def test_a_tone_between_bins_keeps_its_amplitude_beside_a_stronger_one_out_of_band():
    n = np.arange(4096) - 2047.5
    samples = 0.1j * np.exp(2j * np.pi * 0.03217 * n) + 0.3
    assert strongest_tone(samples[None], 0.02, 0.05) == pytest.approx([0.1j], abs=1e-3)
