"""The setting under manual control. The bench applies its limits to it, as to any other."""

import cmath
import math
import threading
from dataclasses import replace

from hil.bench import BenchSpec
from hil.bench.model import fingerprints, load_kinds
from hil.runs.store.record import RunRecord
from models.errors import InputError
from models.files.codebook_file import Codebook, bundled_codebook
from models.network import Network
from models.setting import Setting, coder_text


class ManualSetting:
    """Antennas are numbered through the transmitters and then the receivers.

    `antenna` is the one that edits apply to. `moved` is set by each of them.
    """

    def __init__(self, spec: BenchSpec) -> None:
        self.spec, self.antenna = spec, 0
        self.antennas = (*spec.tx_antennas, *spec.rx_antennas)
        self.moved = threading.Event()
        self.codebook: Codebook = bundled_codebook()
        self.codeword: int | None = None
        self._tx = tx = len(spec.tx_antennas)
        self._parked: dict[int, complex] = {}
        coders = tuple(
            self.codebook.coders[0]
            if antenna and antenna.fingerprint == self.codebook.fingerprint and model.load.on_off
            else model.parked_coder
            for antenna, model in zip(self.antennas, spec.link.tx + spec.link.rx, strict=True)
        )
        shifters = len(spec.rx_antennas) * (spec.wiring.combining == "analog")
        self.setting = Setting(coders[:tx], coders[tx:], _equal(tx), _equal(shifters))

    @property
    def coder(self) -> str:
        return (*self.setting.tx_coders, *self.setting.rx_coders)[self.antenna]

    @property
    def model(self) -> Network:
        return self.spec.link.antennas[self.antenna]

    @property
    def gain_db(self) -> float:
        return self.spec.tx_gain_db - self.setting.backoff_db

    def pin(self, switch: int) -> str:
        if self.antenna < self._tx:
            return self.spec.pin_name("tx", self.antenna, switch)
        return self.spec.pin_name("rx", self.antenna - self._tx, switch)

    def choose(self, antenna: int) -> None:
        self.antenna, self.codeword = antenna % len(self.antennas), None

    def step_port(self, port: int, step: int) -> None:
        self.set_port(port, self.model.load.stepped(self.port_values()[port], step))

    def set_port(self, port: int, value: float) -> None:
        values = self.port_values()
        self.set_coder(coder_text([*values[:port], value, *values[port + 1 :]]))

    def port_values(self) -> list[float]:
        return list(self.model.load.controls(self.coder, self.model.switch_count).tolist())

    def set_coder(self, coder: str) -> None:
        coder = self.model.canonical(coder)
        coders = [*self.setting.tx_coders, *self.setting.rx_coders]
        coders[self.antenna], self.codeword = coder, None
        tx, rx = tuple(coders[: self._tx]), tuple(coders[self._tx :])
        self._set(replace(self.setting, tx_coders=tx, rx_coders=rx))

    def check_codeword(self, codebook: Codebook, number: int) -> None:
        if (antenna := self.antennas[self.antenna]) is None:
            raise InputError("this is a fixed antenna, which has no switches")
        if not self.model.load.on_off:
            raise InputError(
                "codebooks are for on/off switches: type a value for each port instead"
            )
        codebook.check_antenna(antenna, "the codebook")
        if not 0 <= number < len(codebook.coders):
            raise InputError(f"the codewords are numbered from 0 to {len(codebook.coders) - 1}")

    def load_codeword(self, codebook: Codebook, number: int) -> None:
        self.check_codeword(codebook, number)
        self.set_coder(codebook.coders[number])
        self.codebook, self.codeword = codebook, number

    def step_codeword(self, step: int) -> None:
        number = min(step, 0) if self.codeword is None else self.codeword + step
        self.load_codeword(self.codebook, number % len(self.codebook.coders))

    def step_gain(self, step_db: float) -> None:
        top_db, lowest_db = self.spec.tx_gain_db, self.spec.gains.lowest_db
        if step_db > 0 and self.gain_db >= top_db:
            key = (
                "max_tx_gain or another limit" if top_db >= self.spec.max_tx_gain_db else "tx_gain"
            )
            raise InputError(f"{top_db:g} dB is the most that the bench file allows ({key})")
        gain_db = min(max(self.gain_db + step_db, lowest_db), top_db)
        self._set(replace(self.setting, backoff_db=top_db - gain_db))

    def step_phase(self, step_deg: float) -> None:
        """A receive antenna turns by one state of its phase shifter."""
        weights = [*self.setting.tx_weights, *self.setting.rx_weights]
        if self.antenna >= self._tx:
            wiring = self.spec.wiring
            if self.antenna >= len(weights) or not wiring.rx[self.antenna - self._tx].shifter.pins:
                raise InputError("this receive antenna has no phase shifter")
            step_deg = math.copysign(360 / 2 ** (wiring.phase_bits or 0), step_deg)
        weights[self.antenna] *= cmath.rect(1, math.radians(step_deg))
        self._set_weights(weights)

    def toggle_transmitter(self) -> None:
        """The other transmitters keep their weights, so that only this one's field changes."""
        if self.antenna >= self._tx:
            raise InputError("only a transmit antenna can be switched off")
        weights = [*self.setting.tx_weights, *self.setting.rx_weights]
        if weight := weights[self.antenna]:
            self._parked[self.antenna], weights[self.antenna] = weight, 0j
        else:
            weights[self.antenna] = self._parked.get(self.antenna, _equal(self._tx)[0])
        self._set_weights(weights)

    def fits(self, run: RunRecord) -> bool:
        options = run.header.options
        return options.get("antennas") == fingerprints(self.spec)

    def load(self, run: RunRecord, setting: Setting) -> None:
        """A setting of an earlier run, at that run's gain unless this bench now allows less."""
        if not self.fits(run):
            raise InputError(f"run {run.run_id} was made with other antennas than this bench has")
        self.spec.link.checked(replace(setting, rx_weights=()))
        if run.header.options.get("loads") != load_kinds(self.spec.link):
            raise InputError(f"run {run.run_id} was made with other loads than this bench has")
        gain_db = run.header.options["tx_gain_db"] - setting.backoff_db
        rx_weights = self.setting.rx_weights and (setting.rx_weights or self.setting.rx_weights)
        backoff_db = max(self.spec.tx_gain_db - gain_db, 0.0)
        self.codeword, self._parked = None, {}
        self._set(replace(setting, rx_weights=rx_weights, backoff_db=backoff_db))

    def rebased(self, spec: BenchSpec) -> "ManualSetting":
        """For the bench file as read again: this setting, unless the antennas changed."""
        same = fingerprints(spec) == fingerprints(self.spec) and _controls(spec) == _controls(
            self.spec
        )
        if not same or spec.wiring.combining != self.spec.wiring.combining:
            return ManualSetting(spec)
        gain_db, self.spec = self.gain_db, spec
        self.setting = replace(self.setting, backoff_db=max(spec.tx_gain_db - gain_db, 0.0))
        return self

    def _set_weights(self, weights: list[complex]) -> None:
        tx, rx = tuple(weights[: self._tx]), tuple(weights[self._tx :])
        self._set(replace(self.setting, tx_weights=tx, rx_weights=rx))

    def _set(self, setting: Setting) -> None:
        self.setting = setting
        self.moved.set()


def _controls(spec: BenchSpec) -> object:
    return [(model.load.label, model.load.control_range) for model in spec.link.antennas]


def _equal(count: int) -> tuple[complex, ...]:
    return tuple(complex(count**-0.5) for _ in range(count))
