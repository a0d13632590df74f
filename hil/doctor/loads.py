"""Whether the pins or the bias channels of an antenna of many states reach its loads."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers.wiring import End
from hil.bench import BenchSpec
from hil.doctor.check import Check
from hil.doctor.probe import TOO_WEAK, TRIES, Probe, Sample
from models.arrays import States
from models.network import Network
from models.setting import Setting

# The most different of these are tried. More cost solves, and find larger changes.
_CODERS_DRAWN = 64
# The share of the pattern that some controls must move, by the model, to be checked by themselves.
# Lower blames the wires of a few weak ports; higher leaves more unchecked.
_LEAST_CONTRAST = 0.3
_WHOLE_STATE = 0xFF


@dataclass(frozen=True, eq=False)
class Antenna:
    """`index` counts the active antennas of its `side`, and `subject` names its table."""

    side: Literal["tx", "rx"]
    index: int
    subject: str
    end: End
    model: Network

    @classmethod
    def of(cls, spec: BenchSpec, side: Literal["tx", "rx"], index: int) -> "Antenna":
        number = (spec.active_tx if side == "tx" else spec.active_rx)[index]
        end, model = getattr(spec.wiring, side)[number], getattr(spec.link, side)[index]
        return cls(side, index, f"{side}[{number}]", end, model)

    def given(self, setting: Setting, coder: str) -> Setting:
        coders = list(self._coders(setting))
        coders[self.index] = coder
        if self.side == "tx":
            return replace(setting, tx_coders=tuple(coders))
        return replace(setting, rx_coders=tuple(coders))

    def contrasts(
        self, setting: Setting, rng: np.random.Generator, bits: States | int = _WHOLE_STATE
    ) -> list[Setting]:
        """Settings that differ only in these `bits` of each port's state, and much in pattern."""
        model = self.model
        held = model.states(self._coders(setting)[self.index])
        drawn = held ^ (held ^ model.random_states(rng, _CODERS_DRAWN)) & np.asarray(bits, np.uint8)
        w, others = model.vectors(held), model.vectors(drawn)
        # The squared distance at the best common phase, which no reading shows.
        power = np.vdot(w, w).real
        moved = power + np.sum(np.abs(others) ** 2, axis=1) - 2 * np.abs(others @ w.conj())
        chosen = [n for n in np.argsort(-moved)[:TRIES] if moved[n] > _LEAST_CONTRAST**2 * power]
        return [self.given(setting, model.coder(drawn[n])) for n in chosen]

    def _coders(self, setting: Setting) -> tuple[str, ...]:
        return setting.tx_coders if self.side == "tx" else setting.rx_coders


def controls_check(probe: Probe, antenna: Antenna, best: Sample) -> Check:
    """Each source, and each bit of the state on each board, must change the reading by itself."""
    subject, name = antenna.subject, "varactors" if antenna.end.biases else "switches"
    if not probe.clear(best):
        return Check(subject, name, "skipped", TOO_WEAK)
    changes = {}
    for group, bits in _groups(antenna).items():
        if others := antenna.contrasts(best.setting, probe.rng, bits):
            changes[group] = any(probe.differs(best, other) for other in others)
    if not changes:
        return Check(subject, name, "skipped", "by its model, these loads hardly move the pattern")
    dead = " and ".join(group for group, changed in changes.items() if not changed)
    if not dead:
        return Check(subject, name, "ok", f"its {' and '.join(changes)} change the reading")
    remedy = "Check those wires, the loads' supply and ground, and the pins in the file: each port "
    remedy += "takes consecutive pins, least significant first."
    if antenna.end.biases:
        remedy = (
            "Measure a bias at the antenna: the cathode must be positive. Check the source's "
            "analog supplies and reference (and an AD5370's LDAC and CLR wires), the common "
            "ground, and the channels in the file."
        )
    return Check(subject, name, "failed", f"its {dead} change nothing", remedy)


def _groups(antenna: Antenna) -> dict[str, States]:
    """For each group of controls, the bits of each port's state that it sets."""
    end, ports = antenna.end, antenna.model.switch_count
    groups: dict[str, States] = defaultdict(lambda: np.zeros(ports, dtype=np.uint8))
    for port in range(ports):
        for bit, control in enumerate(end.controls_of(port)):
            if end.biases:
                groups[f"channels on {control.board}"][port] = _WHOLE_STATE
            else:
                groups[f"pins on {control.board} for bit {bit}"][port] = 1 << bit
    return groups
