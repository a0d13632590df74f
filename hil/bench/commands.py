"""From a setting to the pin levels, biases and weights that each instrument is sent."""

import cmath
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from drivers.wiring import Pin, Wiring, state_word
from hil.bench.spec import BenchSpec
from models.errors import InputError
from models.setting import Setting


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


@dataclass(frozen=True)
class Controls:
    """Each board's pin `levels`, as bits, and each source's `biases_v` in the order of its duty."""

    levels: Mapping[str, int]
    biases_v: Mapping[str, tuple[float, ...]]


def controls_for(spec: BenchSpec, setting: Setting) -> tuple[Controls, Setting]:
    """What the instruments are sent, and the setting with the phases that its shifters really take.

    A bias outside its limits is refused. An antenna that is not active is left as open as it goes.
    """
    wiring = spec.wiring
    levels: dict[str, int] = defaultdict(int)
    biases_v: dict[Pin, float] = {}
    for ends, active, coders in (
        (wiring.tx, spec.active_tx, setting.tx_coders),
        (wiring.rx, spec.active_rx, setting.rx_coders),
    ):
        chosen = dict(zip(active, coders, strict=True))
        for index, end in enumerate(ends):
            load = end.part.at(spec.frequency_hz)
            ports = end.antenna.switch_count if end.antenna else 0
            coder = chosen[index] if index in chosen else load.parked_coder(ports)
            values = load.controls(coder, ports).tolist()
            if end.biases:
                biases_v |= zip(end.biases, values, strict=True)
            else:
                end.switches.encode(state_word(values, load.pins_per_port), levels)
    sources = {
        name: tuple(biases_v[Pin(name, channel)] for channel in duty.bias_channels)
        for name, duty in spec.duties.items()
        if duty.bias_channels
    }
    if wiring.combining == "analog":
        states = _nearest_states(wiring, setting.rx_weights or [1.0] * len(wiring.rx))
        for rx, state in zip(wiring.rx, states, strict=True):
            rx.shifter.encode(state, levels)
        setting = replace(setting, rx_weights=wiring.shifter_weights(states))
    return Controls(levels, sources), setting


def radio_weights(spec: BenchSpec, setting: Setting, radio: str) -> tuple[complex, ...]:
    """One weight for each of the radio's wired channels, in ascending order."""
    active = dict(zip(spec.active_tx, setting.tx_weights, strict=True))
    wired = sorted((tx.channel, m) for m, tx in enumerate(spec.wiring.tx) if tx.radio == radio)
    return tuple(active.get(m, 0j) for _, m in wired)


def _nearest_states(wiring: Wiring, weights: Sequence[complex]) -> list[int]:
    """An antenna without a shifter is the phase reference; a common phase changes no power."""
    pairs = zip(wiring.rx, weights, strict=True)
    reference = next((cmath.phase(weight) for rx, weight in pairs if not rx.shifter.pins), 0.0)
    count = 1 << (wiring.phase_bits or 0)
    return [round((cmath.phase(w) - reference) / (2 * cmath.pi) * count) % count for w in weights]
