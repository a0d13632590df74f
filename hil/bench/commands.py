"""From a setting to the pin levels and weights that each instrument is sent."""

import cmath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from drivers.wiring import PinGroup, Wiring
from hil.bench.spec import BenchSpec
from models.coder import to_bits
from models.errors import InputError
from models.setting import Setting

# Every bit set, whatever the number of switches.
_ALL_OPEN = -1


def check_shape(spec: BenchSpec, setting: Setting) -> None:
    tx, rx = len(spec.active_tx), len(spec.active_rx)
    analog = spec.wiring.combining == "analog"
    for name, given, needed in (
        ("tx_coders", len(setting.tx_coders), tx),
        ("rx_coders", len(setting.rx_coders), rx),
        ("tx_weights", len(setting.tx_weights), tx),
        ("rx_weights", len(setting.rx_weights) or rx * analog, rx * analog),
    ):
        if given != needed:
            raise InputError(f"this bench takes {needed} {name}, not {given}")


def pin_levels(spec: BenchSpec, setting: Setting) -> tuple[dict[str, int], Setting]:
    """Each board's levels, and the setting with the phases that its shifters really take."""
    wiring = spec.wiring
    levels: dict[str, int] = defaultdict(int)
    for ends, active, coders in (
        (wiring.tx, spec.active_tx, setting.tx_coders),
        (wiring.rx, spec.active_rx, setting.rx_coders),
    ):
        chosen = dict(zip(active, coders, strict=True))
        for index, end in enumerate(ends):
            word = _word(chosen[index], end.switches) if index in chosen else _ALL_OPEN
            end.switches.encode(word, levels)
    if wiring.combining == "analog":
        states = _nearest_states(wiring, setting.rx_weights or [1.0] * len(wiring.rx))
        for rx, state in zip(wiring.rx, states, strict=True):
            rx.shifter.encode(state, levels)
        setting = replace(setting, rx_weights=wiring.shifter_weights(states))
    return levels, setting


def radio_weights(spec: BenchSpec, setting: Setting, radio: str) -> tuple[complex, ...]:
    """One weight for each of the radio's wired channels, in ascending order."""
    active = dict(zip(spec.active_tx, setting.tx_weights, strict=True))
    wired = sorted((tx.channel, m) for m, tx in enumerate(spec.wiring.tx) if tx.radio == radio)
    return tuple(active.get(m, 0j) for _, m in wired)


def _word(coder: str, switches: PinGroup) -> int:
    to_bits(coder, len(switches.pins))
    return int(coder[::-1] or "0", 2)


def _nearest_states(wiring: Wiring, weights: Sequence[complex]) -> list[int]:
    """An antenna without a shifter is the phase reference; a common phase changes no power."""
    pairs = zip(wiring.rx, weights, strict=True)
    reference = next((cmath.phase(weight) for rx, weight in pairs if not rx.shifter.pins), 0.0)
    count = 1 << (wiring.phase_bits or 0)
    return [round((cmath.phase(w) - reference) / (2 * cmath.pi) * count) % count for w in weights]
