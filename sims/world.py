"""The physics behind every simulated instrument: pins and samples in, volts and fields out."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.protocols import Clock
from drivers.wiring import End, word_states
from models.arrays import Complexes, Reals
from models.link import Link
from models.network import Network
from models.setting import Setting
from sims.air import Air
from sims.antennas import Antennas
from sims.bias import BiasNetwork
from sims.blueprint import Blueprint, stream
from sims.parts import WiredLoads, true_diodes
from sims.radio import FrontEnds, TransmitState

# A scenario's `settling_time` is the time to come within 0.1 % of a step.
_TIME_CONSTANTS_TO_SETTLE = math.log(1000)


@dataclass(frozen=True, eq=False)
class Truth:
    """The linear part of a world, which guides the search for its optimum.

    `channel` includes the transmitters' gain and phase errors. Coders are the switches' own states.
    Leakage, compression, quantisation and crossed wires show only in `World.settle`.
    What people add to the channel is left out. `link` has each antenna among parked neighbours, and
    `arrays` the coupled ones as they are, by their numbers in it, transmit antennas first.
    """

    link: Link
    channel: Complexes
    power_w: float
    arrays: Mapping[tuple[int, ...], Network]


class World:
    """One bench's antennas, air and rectifiers. Instruments may call it from any thread.

    Its parts and channel follow from the scenario's seed, or else the run's; its noise from both.
    """

    def __init__(
        self, blueprint: Blueprint, run_seed: int, clock: Clock, frequency_hz: float | None = None
    ) -> None:
        self.scenario, self.wiring, self.clock = blueprint.scenario, blueprint.wiring, clock
        self.seed = run_seed if self.scenario.seed is None else self.scenario.seed
        self.frequency_hz = frequency_hz or blueprint.reference_frequency_hz
        self._noise_keys = run_seed, round(clock.now() * 1e6)
        self._reference_gain_db = blueprint.reference_gain_db
        self._power_w = 10 ** (self.scenario.received_power / 10 - 3)
        self._blueprint, self._diodes = blueprint, true_diodes(blueprint, self.seed)
        self._build_for(self.frequency_hz)
        self._front_ends = FrontEnds(blueprint, self.seed)
        self._flutter = self.noise("flutter")
        self._lock = threading.RLock()
        self._levels: dict[str, int] = defaultdict(int)
        self._biases = BiasNetwork(self.scenario)
        self._drives = [TransmitState()] * len(self.wiring.tx)
        self._volts = np.zeros(len(self.wiring.outputs))
        self._volts_at_s = clock.now()
        self._steady: tuple[float, Reals] | None = None

    def noise(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose, *self._noise_keys)

    @property
    def changed_s(self) -> float:
        """When an instrument last set anything."""
        return self._volts_at_s

    def tune(self, frequency_hz: float) -> None:
        """Move the channel and the antennas to another carrier."""
        with self._lock:
            if round(frequency_hz) != round(self.frequency_hz):
                self._before_change()
                self._build_for(frequency_hz)

    def set_pins(self, board: str, levels: int) -> None:
        with self._lock:
            self._before_change()
            self._levels[board] = levels

    def set_biases(self, source: str, volts: Mapping[int, float]) -> None:
        """`volts` are what the source's channels were told, before their own errors."""
        with self._lock:
            self._before_change()
            self._biases.set(source, volts, self.clock.now())

    def set_transmit_state(self, radio: str, channel: int, drive: TransmitState) -> None:
        with self._lock:
            self._before_change()
            for m, tx in enumerate(self.wiring.tx):
                if (tx.radio, tx.channel) == (radio, channel):
                    self._drives[m] = drive

    def mean_volts(self, delay_s: float, aperture_s: float) -> Reals:
        """Each rectifier's output, averaged over an aperture that opens `delay_s` from now."""
        with self._lock:
            steady = self._steady_volts()
            left = self._unsettled(self.clock.now() + delay_s - self._volts_at_s)
            apertures = aperture_s / self._time_constant_s
            left *= -math.expm1(-apertures) / apertures
            flutter = 1 + self.scenario.transmitter.noise * self._flutter.standard_normal()
            volts: Reals = flutter * steady + (self._volts - steady) * left
            return volts

    def settle(self) -> Reals:
        """End every lag at once, and give each rectifier's output with no noise."""
        with self._lock:
            self._biases.settle()
            self._steady = None
            return self._steady_volts()

    def carriers(self) -> Complexes:
        """Root watts at each rectifier from each transmit antenna; shape (rectifiers, M)."""
        with self._lock:
            return self._paths() * self._front_ends.output(self._drives)[0]

    def truth(self, gain_db: float, tx: Sequence[int], rx: Sequence[int]) -> Truth:
        """The link between the antennas `tx` and `rx` as it is now, at a transmit gain."""
        link = self._link
        errors = np.repeat(self._front_ends.errors, [model.n_eff for model in link.tx])
        with self._lock:
            channel = self._air.at(self.clock.now(), people=False) * errors
        return Truth(
            link.subset(tx, rx),
            np.block([[channel[link.rows[n], link.columns[m]] for m in tx] for n in rx]),
            self._power_w * 10 ** ((gain_db - self._reference_gain_db) / 10),
            self._tx.arrays(tx, 0) | self._rx.arrays(rx, len(tx)),
        )

    def commanded(self, states: Setting, tx: Sequence[int], rx: Sequence[int]) -> Setting:
        """The setting to ask for, so that the switches take `states` despite any wiring faults."""
        levels: dict[str, int] = defaultdict(int)
        antennas = [self._tx.wired[m] for m in tx] + [self._rx.wired[n] for n in rx]
        for antenna, coder in zip(antennas, states.tx_coders + states.rx_coders, strict=True):
            antenna.encode(coder, levels)

        def asked(end: End, antenna: WiredLoads, coder: str) -> str:
            if not end.switches.pins:
                return coder
            load, word = antenna.load, end.switches.decode(levels)
            ports = word_states(word, load.pins_per_port, antenna.ports)
            return load.coder(np.minimum(ports, load.state_count - 1).astype(np.uint8))

        ends = [*(self.wiring.tx[m] for m in tx), *(self.wiring.rx[n] for n in rx)]
        coders = tuple(map(asked, ends, antennas, states.tx_coders + states.rx_coders))
        return replace(states, tx_coders=coders[: len(tx)], rx_coders=coders[len(tx) :])

    def _build_for(self, frequency_hz: float) -> None:
        blueprint, wiring = self._blueprint, self.wiring
        self.frequency_hz = frequency_hz
        self._tx = Antennas(blueprint, self.seed, "tx", frequency_hz)
        self._rx = Antennas(blueprint, self.seed, "rx", frequency_hz)
        self._link = Link(
            self._tx.models,
            self._rx.models,
            self._diodes,
            wiring.combining,
            wiring.phase_bits,
            wiring.clocks,
        )
        self._air = Air(blueprint, self.seed, frequency_hz, self._tx, self._rx)

    @property
    def _time_constant_s(self) -> float:
        return max(self.scenario.settling_time, 1e-9) / _TIME_CONSTANTS_TO_SETTLE

    def _unsettled(self, after_s: float) -> float:
        return math.exp(-after_s / self._time_constant_s)

    def _before_change(self) -> None:
        now_s = self.clock.now()
        if now_s > self._volts_at_s:
            steady = self._steady[1] if self._steady else self._steady_volts()
            self._volts = steady + (self._volts - steady) * self._unsettled(
                now_s - self._volts_at_s
            )
            self._volts_at_s = now_s
        self._steady = None

    def _steady_volts(self) -> Reals:
        now_s = self.clock.now()
        time_s = now_s if self._air.moves or self._biases.moving(now_s) else -math.inf
        if self._steady is None or self._steady[0] != time_s:
            paths = self._paths()
            carriers, sidebands = self._front_ends.output(self._drives)
            power_w = np.abs(paths) ** 2 @ sidebands
            for group in map(list, self._link.coherent_groups):
                power_w += np.abs(paths[:, group] @ carriers[group]) ** 2
            pairs = zip(self._link.rectifiers, power_w, strict=True)
            self._steady = time_s, np.array([diode.voltage(power) for diode, power in pairs])
        return self._steady[1]

    def _paths(self) -> Complexes:
        biases_v = self._biases.at(self.clock.now())
        h = self._link.antenna_channel(
            self._air.at(self.clock.now()),
            self._tx.vectors(self._levels, biases_v),
            self._rx.vectors(self._levels, biases_v),
        )
        return math.sqrt(self._power_w) * self._link.combiner(self._shifter_weights()) @ h

    def _shifter_weights(self) -> list[complex]:
        if self.wiring.phase_bits is None:
            return []
        states = [rx.shifter.decode(self._levels) for rx in self.wiring.rx]
        return list(self.wiring.shifter_weights(states))
