"""The inside of a served Pluto: its attributes, their ranges, and what leaves its ports."""

import cmath
import math
import zlib
from dataclasses import dataclass

import numpy as np

from drivers.samples import UNIT_WEIGHT
from models.arrays import Complexes
from models.channel import rayleigh
from sims.radio import TransmitState
from sims.sensors import ReceiverInput
from sims.world import World

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
# The tuning range of a stock Pluto's AD9363.
ONE_CHANNEL_BAND_HZ = 325_000_000, 3_800_000_000

# The range that a Pluto accepts when it is set up as an AD9361.
_TWO_CHANNEL_BAND_HZ = 46_875_001, 6_000_000_000
# The chip's greatest transmit attenuation, and its gain at power-up.
_LOWEST_GAIN_DB, _FIRST_GAIN_DB = -89.75, -10.0
# Sample rates: the slowest without the FIR filter (25 MHz / 12), with it (a quarter of that), and
# the fastest.
_UNFILTERED_HZ, _FILTERED_HZ, _FASTEST_HZ = 2_083_333, 520_833, 61_440_000
# Retuning further than this from the last calibration starts another, which radiates a burst.
_CALIBRATION_SPAN_HZ = 100e6
# The signed 12-bit converter's range, the gain at which a phasor of 1 fills it, and its assumed
# noise in steps.
_RX_FULL_SCALE, _RX_NOMINAL_GAIN_DB, _RX_NOISE_STEPS = 2048, 20.0, 2.0
_ON_OFF = ("0", "1")
# The receiver's three gain tables: the highest frequency of each, and its range in dB.
_RX_GAIN_TABLES = ((1.3e9, -1, 73), (4e9, -3, 71), (math.inf, -10, 62))
# The FPGA's filters, which divide the chip's rate by this or are bypassed.
_FPGA_DIVISOR = 8
_CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")

# Device, channel as iiod spells it ("OUTPUT voltage0", "DEBUG", or empty), and attribute.
Key = tuple[str, str, str]

TX_LO: Key = (PHY, "OUTPUT altvoltage1", "frequency")
LO_OFF: Key = (PHY, "OUTPUT altvoltage1", "powerdown")
RX_LO: Key = (PHY, "OUTPUT altvoltage0", "frequency")
RATE: Key = (PHY, "INPUT voltage0", "sampling_frequency")
FIR: Key = (PHY, "INPUT out", "voltage_filter_fir_en")
TX_FIR: Key = (PHY, "OUTPUT voltage0", "filter_fir_en")
RX_FIR: Key = (PHY, "INPUT voltage0", "filter_fir_en")
TX_PORT: Key = (PHY, "OUTPUT voltage0", "rf_port_select")
DAC_RATE: Key = (DAC, "OUTPUT voltage0", "sampling_frequency")
ADC_RATE: Key = (ADC, "INPUT voltage0", "sampling_frequency")
CALIBRATION: Key = (PHY, "", "calib_mode")
STATE: Key = (PHY, "", "ensm_mode")
REFERENCE: Key = (PHY, "", "xo_correction")
LOOPBACK: Key = (PHY, "DEBUG", "loopback")
TEST_TONE: Key = (PHY, "DEBUG", "bist_tone")
TEST_NOISE: Key = (PHY, "DEBUG", "bist_prbs")


@dataclass
class Attribute:
    """Takes a number within `span`, or one of `choices`, or else any text if it is `writable`."""

    text: str
    span: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    form: str = "{:.0f}"
    writable: bool = True

    def set(self, text: str) -> None:
        if not self.writable or (self.choices and text not in self.choices):
            raise ValueError(text)
        if self.span:
            value = float(text.removesuffix("dB")) if "." in self.form else int(text)
            if not self.span[0] <= value <= self.span[1]:
                raise ValueError(text)
            text = self.form.format(value)
        self.text = text

    @property
    def number(self) -> float:
        return float(self.text.removesuffix("dB"))


class Chip:
    """`bursts` counts the calibration tones that it has sent, which no gain setting holds back.

    They go out even if the oscillator is stopped. Old firmware has fewer `calibration_modes`.
    """

    def __init__(self, world: World, name: str, channels: int) -> None:
        self._world, self._name, self.channels = world, name, channels
        self.serial = f"simulated-{zlib.crc32(name.encode()):08x}"
        self._receiver, self._rng = ReceiverInput(world, name), world.noise(f"chip {name}")
        self._rx_offsets = 3 * rayleigh((channels,), self._rng)
        self._rotation, self._has_sent = 1 + 0j, False
        self.bursts = 0
        self.calibration_modes: tuple[str, ...] = _CALIBRATION_MODES
        self.power_up()

    @property
    def radiating(self) -> bool:
        """Whether more than the oscillator's leakage leaves any port."""
        return any(
            drive.oscillator_on
            and drive.gain_db > _LOWEST_GAIN_DB
            and bool(drive.carrier or drive.sidebands)
            for drive in self.drives
        )

    @property
    def silent(self) -> bool:
        """Whether it is as quiet as it can be made."""
        return all(drive == TransmitState() for drive in self.drives)

    def power_up(self) -> None:
        self.attributes = _attributes(self.channels)
        self._samples: Complexes | None = None
        self._calibrated_hz = self.attributes[TX_LO].number
        self._divisors = dict.fromkeys((DAC_RATE, ADC_RATE), 1)
        self._lose_phase()
        self._update()

    def write(self, key: Key, text: str) -> None:
        """Raises `ValueError` for what the radio refuses."""
        asleep = self.attributes[STATE].text == "sleep"
        if asleep and key[0] == PHY and key[1] != "DEBUG" and key != STATE:
            raise ValueError(text)
        if key == CALIBRATION:
            self._set_calibration(text)
        elif key in self._divisors:
            divisor = round(self.attributes[RATE].number / max(int(text), 1))
            if divisor not in (1, _FPGA_DIVISOR):
                raise ValueError(text)
            self._divisors[key] = divisor
        elif key == TEST_TONE:  # path, frequency, level and mask, of which the first reads back
            path, _, _, _ = text.split()
            self.attributes[key].set(path)
        else:
            self._set(key, text)
        for rate, divisor in self._divisors.items():
            self.attributes[rate].text = f"{self.attributes[RATE].number / divisor:.0f}"
        self._update()

    def play(self, samples: Complexes | None) -> None:
        """Repeat (channels, count) samples. None hands the ports back to the tone generators."""
        self._samples = samples
        if samples is None:
            for enabled in self._each(DAC, "raw"):
                enabled.text = "1"
        self._update()

    def capture(self, count: int) -> Complexes:
        """(channels, count) samples, in the converter's steps."""
        beat_hz = self._world.frequency_hz - self.attributes[RX_LO].number
        beat = (beat_hz + self._receiver.offset_hz) / self.attributes[ADC_RATE].number
        tone = np.exp(2j * np.pi * beat * (np.arange(count) - (count - 1) / 2)) * (abs(beat) < 0.5)
        rows = []
        for channel, phasor in enumerate(self._receiver.phasors(range(self.channels))):
            name = f"INPUT voltage{channel}"
            gain_db = self.attributes[PHY, name, "hardwaregain"].number - _RX_NOMINAL_GAIN_DB
            row = _RX_FULL_SCALE * 10 ** (gain_db / 20) * phasor * tone + self._rx_offsets[channel]
            if self._testing("2"):
                row = np.full(count, _RX_FULL_SCALE / 2 + 0j)
            elif self.attributes[LOOPBACK].text == "1":
                sent = 0j if self._samples is None else self._samples[channel].mean()
                row = np.full(count, sent / 16)
            tracking = self.attributes[PHY, name, "bb_dc_offset_tracking_en"].text == "1"
            rows.append(row - tracking * row.mean())
        noisy = np.array(rows) + _RX_NOISE_STEPS * rayleigh((self.channels, count), self._rng)
        parts = np.clip(noisy.view(np.float64).round(), -_RX_FULL_SCALE, _RX_FULL_SCALE - 1)
        samples: Complexes = parts.view(np.complex128)
        return samples

    def _set(self, key: Key, text: str) -> None:
        attribute, name = self.attributes[key], key[2]
        before, is_rate = attribute.text, attribute is self.attributes[RATE]
        is_filter = name.endswith("filter_fir_en")
        if is_rate and int(text) < _UNFILTERED_HZ and self.attributes[FIR].text == "0":
            raise ValueError(text)
        if is_filter and text == "0" and self.attributes[RATE].number < _UNFILTERED_HZ:
            raise ValueError(text)
        attribute.set(text)
        changed = attribute.text != before
        if name == "hardwaregain" and key[1].startswith("OUTPUT"):
            attribute.set(str(math.ceil(4 * attribute.number) / 4 + 0.0))
        elif name == "raw":  # one flag serves all the tone generators
            for other in self._each(DAC, "raw"):
                other.text = text
        elif is_filter:
            changed |= self._set_filters(both=key == FIR)
        elif key == RX_LO:
            self._load_gain_table()
        elif is_rate and changed:
            for channel in range(self.channels):
                self._gain(channel).set(str(_FIRST_GAIN_DB))
        if is_rate or key == TX_LO or (key == LO_OFF and text == "1"):
            self._lose_phase()
        far = key == TX_LO and abs(attribute.number - self._calibrated_hz) > _CALIBRATION_SPAN_HZ
        refiltered = is_rate or (changed and (is_filter or name == "rf_bandwidth"))
        mode = self.attributes[CALIBRATION].text
        if (far and mode == "auto") or (refiltered and mode in ("auto", "manual")):
            self._calibrate()

    def _set_filters(self, *, both: bool) -> bool:
        """Whether `both` changed either. The attribute for both reads 0 if only one is on."""
        pair, each = self.attributes[FIR], [self.attributes[key] for key in (TX_FIR, RX_FIR)]
        changed = both and any(one.text != pair.text for one in each)
        for one in each * both:
            one.text = pair.text
        pair.text = min(one.text for one in each)
        return changed

    def _load_gain_table(self) -> None:
        tuned_hz = self.attributes[RX_LO].number
        _, low, high = next(table for table in _RX_GAIN_TABLES if tuned_hz <= table[0])
        for channel in range(self.channels):
            at = PHY, f"INPUT voltage{channel}"
            self.attributes[*at, "hardwaregain_available"].text = f"[{low} 1 {high}]"
            gain = self.attributes[*at, "hardwaregain"]
            gain.span = low, high
            gain.set(str(min(max(gain.number, low), high)))

    def _set_calibration(self, text: str) -> None:
        """A word that it does not know is ignored, without an error."""
        if text.startswith("tx_quad"):
            self._calibrate()
        elif text in self.calibration_modes:
            last_phase = " 21" * (text == "manual_tx_quad")
            self.attributes[CALIBRATION].text = text + last_phase

    def _calibrate(self) -> None:
        self.bursts, self._calibrated_hz = self.bursts + 1, self.attributes[TX_LO].number

    def _lose_phase(self) -> None:
        """The phase before the first transmission is the world's own draw."""
        if self._has_sent:
            self._rotation = cmath.rect(1, self._rng.uniform(0, 2 * math.pi))

    def _update(self) -> None:
        self.drives = [self._drive(channel) for channel in range(self.channels)]
        if self.radiating:
            self._has_sent = True
            self._world.tune(self.attributes[TX_LO].number)
        for channel, drive in enumerate(self.drives):
            self._world.set_transmit_state(self._name, channel, drive)

    def _drive(self, channel: int) -> TransmitState:
        carrier, sidebands = 0j, 0.0
        if self._testing("1") or self.attributes[LOOPBACK].text == "2":
            sidebands = UNIT_WEIGHT  # a test signal, or whatever is received, replaces the samples
        elif self._samples is not None:
            filtered = 0.5 if self.attributes[TX_FIR].text == "1" else 1.0
            samples = self._samples[channel] * filtered
            carrier, sidebands = complex(samples.mean()), float(samples.std())
        elif self._each(DAC, "raw")[0].text == "1":
            scales = self._each(DAC, "scale")[4 * channel : 4 * channel + 4]
            sidebands = 32767 * math.hypot(*(scale.number for scale in scales)) / math.sqrt(2)
        connected = self.attributes[STATE].text == "fdd" and self.attributes[TX_PORT].text == "A"
        return TransmitState(
            self._gain(channel).number,
            carrier / UNIT_WEIGHT * self._rotation,
            sidebands / UNIT_WEIGHT,
            connected and self.attributes[LO_OFF].text == "0",
        )

    def _testing(self, path: str) -> bool:
        """Whether a test signal is injected into the transmit path ("1") or the receive path."""
        return path in (self.attributes[TEST_TONE].text, self.attributes[TEST_NOISE].text)

    def _gain(self, channel: int) -> Attribute:
        return self.attributes[PHY, f"OUTPUT voltage{channel}", "hardwaregain"]

    def _each(self, device: str, name: str) -> list[Attribute]:
        return [value for key, value in self.attributes.items() if key[::2] == (device, name)]


def _attributes(channels: int) -> dict[Key, Attribute]:
    """As they are at power-up: the oscillator runs and the gain is -10 dB."""
    band = ONE_CHANNEL_BAND_HZ if channels == 1 else _TWO_CHANNEL_BAND_HZ
    rate = Attribute("30720000", (_FILTERED_HZ, _FASTEST_HZ))
    paths = "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
    tables: dict[tuple[str, str], dict[str, Attribute]] = {
        (PHY, ""): {
            "calib_mode": Attribute("auto"),
            "xo_correction": Attribute("40000000", (39_992_000, 40_008_000)),
            "ensm_mode": Attribute("fdd", choices=("sleep", "wait", "alert", "fdd")),
            "filter_fir_config": Attribute("FIR Rx: 0,0 Tx: 0,0"),
            "tx_path_rates": Attribute(paths, writable=False),
        },
        (PHY, "DEBUG"): {
            key[2]: Attribute("0", choices=("0", "1", "2"))
            for key in (LOOPBACK, TEST_TONE, TEST_NOISE)
        },
        **{key[:2]: {key[2]: Attribute(rate.text)} for key in (DAC_RATE, ADC_RATE)},
        FIR[:2]: {FIR[2]: Attribute("0", choices=_ON_OFF)},
    }
    for oscillator, frequency in ((RX_LO, "2400000000"), (TX_LO, "2450000000")):
        tables[oscillator[:2]] = {
            "frequency": Attribute(frequency, band),
            "frequency_available": Attribute(f"[{band[0]} 1 {band[1]}]", writable=False),
            "powerdown": Attribute("0", choices=_ON_OFF),
        }
    tx_width, rx_width = (Attribute("18000000", (200e3, top)) for top in (40e6, 56e6))
    tx_fir, rx_fir = (Attribute("0", choices=_ON_OFF) for _ in range(2))
    tx_port = Attribute("A", choices=("A", "B"))
    rx_port = Attribute("A_BALANCED", choices=("A_BALANCED", "B_BALANCED", "TX_MONITOR1"))
    for channel in range(channels):
        tables[PHY, f"OUTPUT voltage{channel}"] = {
            "hardwaregain": Attribute("-10.000000 dB", (_LOWEST_GAIN_DB, 0), form="{:.6f} dB"),
            "hardwaregain_available": Attribute("[-89.750000 0.250000 0.000000]", writable=False),
            "filter_fir_en": tx_fir,
            "rf_port_select": tx_port,
            "rf_bandwidth": tx_width,
            "sampling_frequency": rate,
        }
        tables[PHY, f"INPUT voltage{channel}"] = {
            "hardwaregain": Attribute("71.000000 dB", (-3, 71), form="{:.6f} dB"),
            "gain_control_mode": Attribute(
                "slow_attack", choices=("manual", "slow_attack", "fast_attack", "hybrid")
            ),
            "hardwaregain_available": Attribute("[-3 1 71]", writable=False),
            "filter_fir_en": rx_fir,
            "rf_port_select": rx_port,
            "rf_bandwidth": rx_width,
            "sampling_frequency": rate,
            **{
                f"{what}_tracking_en": Attribute("1", choices=_ON_OFF)
                for what in ("bb_dc_offset", "rf_dc_offset", "quadrature")
            },
        }
    for tone in range(4 * channels):
        tables[DAC, f"OUTPUT altvoltage{tone}"] = {
            "raw": Attribute("1", choices=_ON_OFF),
            "scale": Attribute("0.000000", (0, 1), form="{:.6f}"),
            "phase": Attribute("0", (0, 360_000)),
            "frequency": Attribute("1000000", (0, _FASTEST_HZ / 2)),
        }
    return {(*at, name): value for at, table in tables.items() for name, value in table.items()}
