"""The ADALM-Pluto, with one or two channels, as a transmitter and as a receiver.

A weight is a constant sample in a cyclic buffer, so the carrier is the oscillator itself. An offset
tone would restart in any phase at each update, and radios on one clock could not be steered.
"""

import errno
import re
import traceback
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from drivers.ad936x import LOWEST_GAIN_DB, SILENCING, Ad936x, Attribute, check_available
from drivers.errors import BenchFault, InstrumentFault, SetupFault
from drivers.libraries import load
from drivers.options import Name, Options, RadioOptions, network_address
from drivers.protocols import Duty
from drivers.samples import quantise
from drivers.tone import strongest_tone
from models.arrays import Complexes
from models.files.toml_file import Decibels

# The radio's own rate at power-up. It needs no FIR filter; pyadi-iio's for low rates costs 6 dB.
SAMPLE_RATE_HZ = 30_720_000
# The converter's slowest clock over its largest decimation. Slower rates need the FIR filter.
_SLOWEST_UNFILTERED_HZ = 25_000_000 // 12
# The analog filters' width at power-up. Changing it makes the radio recalibrate.
_BANDWIDTH_HZ = 18_000_000
# The synthesizers round, so a frequency reads back a few hertz from what was set.
_TUNING_ERROR_HZ = 10
# The transmit buffer repeats one value, so it can be short. A longer capture averages more noise
# away, but slows every reading.
_TX_SAMPLES, _RX_SAMPLES = 1024, 4096
# Of the signed 12-bit converter.
_RX_FULL_SCALE = 2048
# A free-running receiver listens beside its own oscillator, over +-100 ppm at 6 GHz.
_RX_OFFSET_HZ, _RX_SEARCH_HZ = 1_000_000, 600_000
# libiio searches the network for a URI without a host.
_URI = r"ip:\[?(::)?\w[!-~]*|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:"
# The one mode in which no change of rate, filter or frequency makes it calibrate by itself.
_NO_BURSTS = "manual_tx_quad"

# An attribute, its value, and the tolerance on that.
_Held = tuple[Attribute, float | str, float]


class PlutoOptions(RadioOptions):
    """`self_calibration` calibrates the radio once it is tuned, with a burst at full power."""

    uri: Name
    rx_gain: Annotated[Decibels, Field(ge=-10, le=73)] = 20.0
    self_calibration: bool = False

    @field_validator("uri")
    @classmethod
    def _one_radio(cls, uri: str) -> str:
        if not re.fullmatch(_URI, uri):
            raise ValueError(
                f'{uri!r:.60} does not name one radio: write it as in "ip:192.168.2.1" or '
                '"usb:1.4.5"'
            )
        return uri

    @property
    def address(self) -> str:
        if found := re.fullmatch(r"ip:([^:]+)(?::(\d+))?", self.uri):
            return network_address(found[1], found[2] or 30431)
        return self.uri


class Pluto:
    options_type: ClassVar[type[Options]] = PlutoOptions
    libraries = ("iio", "adi")
    mutes_unconnected = True

    def __init__(self, options: PlutoOptions, duty: Duty) -> None:
        self._options, self._duty = options, duty
        self._locked = not duty.free_running
        self._chip: Ad936x | None = None
        self._sdr: Any = None
        self._finaliser: Callable[[], object] = lambda: None
        self._gains_db: list[float] = []
        self._samples: list[complex] | None = None
        self._rx_offsets: Complexes | float = 0.0
        self._may_burst = options.self_calibration and not duty.stays_muted
        self._holds_bursts = self._calibrated = False
        self._checked: list[_Held] = []
        self._checked_in_capture: list[_Held] = []
        self.serial_number, self.reference_hz = "", 0.0

    def connect(self) -> str:
        adi, duty = load("adi"), self._duty
        self.close()
        with self._link() as chip:
            # The oscillator is left running, so that reconnecting keeps the carrier's phase.
            chip.wake()
            chip.attenuate()
            chip.zero_tones()
            chip.end_tests()
            if max((*duty.tx_channels, *duty.rx_channels), default=0) >= chip.tx_channels:
                raise SetupFault(
                    f"the radio has {chip.tx_channels} channel(s), numbered from 0; a Pluto of "
                    "revision C or D gets a second one in 2r2t mode"
                )
            # adi.Pluto ignores a second channel, and adi.ad9361 fails late without one.
            self._sdr = (adi.Pluto if chip.tx_channels == 1 else adi.ad9361)(uri_ctx=chip.context)
            self._finaliser = weakref.finalize(self, _destroy_buffers, self._sdr)
            self._sdr.tx_cyclic_buffer = True
            self._checked = [(test, 0, 0) for test in chip.tests.values()]
            self._checked_in_capture = []
            self._identify(chip)
            self._hold_bursts(chip)
            self._set_rates(chip)
            self._tune_transmitter(chip)
            if duty.rx_channels:
                self._tune_receiver(chip)
            chip.attenuate()  # a change of rate can reset the gain
            self._gains_db = [LOWEST_GAIN_DB] * chip.tx_channels
            self._set(chip.phy.get("ensm_mode"), "fdd", self._checked)
            self._set(chip.tx_lo.get("powerdown"), 0 if duty.tx_channels else 1, self._checked)
            if self._may_burst and duty.tx_channels and not self._calibrated:
                chip.phy["calib_mode"].write("tx_quad")
                chip.attenuate()
                self._calibrated = True
            if duty.rx_channels:
                self._sdr.rx_enabled_channels = list(duty.rx_channels)
                self._sdr.rx_buffer_size = _RX_SAMPLES
                self._rx_offsets = self._receive().mean(axis=1)  # every radio is still muted
            return chip.identity

    def transmit(self, gain_db: float, weights: Sequence[complex]) -> None:
        wanted = dict(zip(self._duty.tx_channels, map(quantise, weights), strict=True))
        with self._link() as chip:
            # Both channels always stream: the client cannot disable one that it has used.
            samples = [wanted.get(channel, 0j) for channel in range(chip.tx_channels)]
            if samples != self._samples:
                self._drop_buffers()
            for channel in wanted:
                if self._gains_db[channel] != gain_db:
                    chip.gains[channel].put(gain_db)
                    self._gains_db[channel] = gain_db
            if self._samples is None:
                streams = [np.full(_TX_SAMPLES, sample) for sample in samples]
                self._sdr.tx(streams if len(streams) > 1 else streams[0])
                self._samples = samples

    def mute(self) -> None:
        with self._link() as chip:
            chip.attenuate()
            self._gains_db = [LOWEST_GAIN_DB] * chip.tx_channels
            self._drop_buffers()

    def power_down(self) -> None:
        """Every step is tried, and tried again over a new link, whichever others fail."""
        failure: BenchFault | None = None
        for step in SILENCING:
            for last_try in (False, True):
                with self._link():  # a radio that cannot be reached at all ends the attempt
                    pass
                try:
                    with self._link() as chip:
                        step(chip)
                        self._drop_buffers()
                    break
                except InstrumentFault as fault:
                    failure = failure or (fault if last_try else None)
        if failure:
            raise failure

    def verify(self) -> None:
        with self._link() as chip:
            for channel in self._duty.tx_channels:
                chip.gains[channel].expect(self._gains_db[channel])
            _check(self._checked)

    def capture(self) -> tuple[complex, ...]:
        with self._link():
            try:
                samples = self._receive()
            except SetupFault:  # it may clip because another program has raised the gain
                _check(self._checked_in_capture)
                raise
            _check(self._checked_in_capture)
        if self._locked:
            phasors = samples.mean(axis=1) - self._rx_offsets
        else:
            band = _RX_OFFSET_HZ + np.array([-_RX_SEARCH_HZ, _RX_SEARCH_HZ])
            phasors = strongest_tone(samples, *band / SAMPLE_RATE_HZ)
        return tuple(map(complex, phasors))

    def close(self) -> None:
        """Buffers go before their context, or the client crashes the interpreter."""
        self._finaliser()
        chip, self._checked, self._checked_in_capture = self._chip, [], []
        self._sdr = self._chip = self._samples = None
        if chip is not None:
            chip.close()

    def _identify(self, chip: Ad936x) -> None:
        """The reference is the owner's calibration of this unit, so it is read and never set."""
        self.serial_number = chip.serial
        if reference := chip.phy.get("xo_correction"):
            found_hz = reference.number()
            if self.reference_hz not in (0, found_hz):
                raise SetupFault(
                    f"xo_correction was {self.reference_hz:.0f} and is now {found_hz:.0f}, which "
                    "moves the carrier: another program or a restart has changed it"
                )
            self.reference_hz = found_hz
            self._checked.append((reference, found_hz, 0))

    def _hold_bursts(self, chip: Ad936x) -> None:
        """Firmware without that mode ignores the word. Its `manual` covers only retuning."""
        mode = chip.phy["calib_mode"]
        self._calibrated &= not mode.holds("auto")  # as it is after a restart
        mode.write(_NO_BURSTS)
        self._holds_bursts = mode.holds(_NO_BURSTS)
        if not self._holds_bursts:
            mode.put("manual")

    def _set_rates(self, chip: Ad936x) -> None:
        rate = chip.rx[0]["sampling_frequency"]
        if rate.number() <= _SLOWEST_UNFILTERED_HZ:
            self._set_filtering(rate, 3_000_000)
        # The attribute for both filters reads 0 while only one of them is on.
        self._set_filtering(chip.filters.get("voltage_filter_fir_en"), 0)
        self._set_filtering(chip.tx[0].get("filter_fir_en"), 0, self._checked)
        self._set_filtering(chip.rx[0].get("filter_fir_en"), 0, self._checked_in_capture)
        self._set_filtering(rate, SAMPLE_RATE_HZ)
        self._set_filtering(chip.tx[0].get("rf_bandwidth"), _BANDWIDTH_HZ)
        if self._duty.rx_channels:
            self._set_filtering(chip.rx[0].get("rf_bandwidth"), _BANDWIDTH_HZ)
        # At the chip's own rate the FPGA's divide-by-8 filters are bypassed.
        self._set(chip.dac.get("sampling_frequency"), SAMPLE_RATE_HZ, self._checked)
        self._set(chip.adc.get("sampling_frequency"), SAMPLE_RATE_HZ, self._checked_in_capture)

    def _tune_transmitter(self, chip: Ad936x) -> None:
        frequency_hz = round(self._duty.frequency_hz)
        check_available(chip.tx_lo.get("frequency_available"), frequency_hz, "frequency in Hz")
        self._set(chip.tx[0].get("rf_port_select"), "A")
        self._set(chip.tx_lo["frequency"], frequency_hz, self._checked)

    def _tune_receiver(self, chip: Ad936x) -> None:
        """On the transmitter's clock the carrier lands at 0 Hz, where tracking would remove it."""
        frequency_hz = round(self._duty.frequency_hz) - (0 if self._locked else _RX_OFFSET_HZ)
        gain_db, checked = round(self._options.rx_gain), self._checked_in_capture
        self._set(chip.rx[0].get("rf_port_select"), "A_BALANCED")
        self._set(chip.rx_lo.get("powerdown"), 0, checked)
        self._set(chip.rx_lo["frequency"], frequency_hz, checked)
        for channel in (chip.rx[index] for index in self._duty.rx_channels):
            what = "`rx_gain` in dB at this frequency"
            check_available(channel.get("hardwaregain_available"), gain_db, what)
            self._set(channel.get("gain_control_mode"), "manual", checked)
            channel["hardwaregain"].put(gain_db)
            checked.append((channel["hardwaregain"], gain_db, 0))
            for tracking in ("bb_dc_offset", "rf_dc_offset", "quadrature"):
                self._set(channel.get(f"{tracking}_tracking_en"), 0, checked)

    def _set(
        self, attribute: Attribute | None, value: int | str, checked: list[_Held] | None = None
    ) -> None:
        """Write only what differs: rewriting a rate or a frequency moves the carrier's phase."""
        if attribute is None:
            return
        if not attribute.holds(value, _tolerance(value)):
            attribute.put(value, _tolerance(value))
            self._calibrated = False
        if checked is not None:
            checked.append((attribute, value, _tolerance(value)))

    def _set_filtering(
        self, attribute: Attribute | None, value: int, checked: list[_Held] | None = None
    ) -> None:
        """For the settings whose change starts a calibration, unless bursts are held back."""
        forbidden = not (self._holds_bursts or self._may_burst)
        if forbidden and attribute and not attribute.holds(value, _tolerance(value)):
            raise SetupFault(
                f"setting {attribute.name} to {value} would send a calibration burst, as this "
                f"firmware has no calib_mode {_NO_BURSTS}: update it, or restart the radio"
            )
        self._set(attribute, value, checked)

    def _receive(self) -> Complexes:
        """A buffer that stayed open would hand over samples from before the last change."""
        samples: Complexes = np.atleast_2d(self._sdr.rx())
        self._sdr.rx_destroy_buffer()
        if np.max(np.abs([samples.real, samples.imag])) >= _RX_FULL_SCALE - 1:
            raise SetupFault("the receiver clips: lower `rx_gain`, or add an attenuator")
        return samples / _RX_FULL_SCALE

    def _drop_buffers(self) -> None:
        self._samples = None
        if self._sdr is not None:
            _destroy_buffers(self._sdr)

    @contextmanager
    def _link(self) -> Iterator[Ad936x]:
        try:
            self._chip = self._chip or Ad936x(self._options.uri, self._options.timeout)
            yield self._chip
        except BenchFault:
            self.close()
            raise
        # The client raises OSError for a dead, hung or refusing radio, and bare Exception besides.
        except Exception as error:
            problem = f"{self._options.uri} failed ({error})"
            if getattr(error, "errno", None) == errno.EBUSY:
                problem += ": another program is transmitting with it"
            # The traceback's frames hold the buffer, which must close before the link is reused.
            traceback.clear_frames(error.__traceback__)
            error.__traceback__ = None
            self.close()
            raise InstrumentFault(problem) from error


def _tolerance(value: int | str) -> float:
    """Every number is a switch, 0 or 1, or else in hertz."""
    return _TUNING_ERROR_HZ if isinstance(value, int) and value > 1 else 0


def _check(settings: Sequence[_Held]) -> None:
    for attribute, value, tolerance in settings:
        attribute.expect(value, tolerance)


def _destroy_buffers(sdr: Any) -> None:
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()
