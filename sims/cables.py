"""What feed cables and bias lines radiate, and take from the antenna to do so.

A wire is long and lies anywhere, so its pattern has next to nothing in common with the antenna's.
Each way in which it radiates is therefore one more mode, with its own entries in the channel.
A matched antenna with no loss has |w| = 1, to which the levels refer.
"""

from collections.abc import Sequence

import numpy as np

from models.arrays import Complexes, Reals
from models.loads import Load
from models.network import SOURCE_OHM, Network
from sims.scenario import CablesTable

# A cable runs past the pixels, whose voltages drive it too: by a share in this range of the feed's.
_PICK_UP = 0.2, 0.5
# A wire is seldom resonant, so the angle of its admittance lies anywhere up to this.
_DETUNING_RAD = np.radians(60)
_BIAS_LINE_MODES = 2
# The coders over which a wire's level is an average. More would only slow each world down.
_CODERS = 64


def with_cables(
    cables: CablesTable,
    z: Complexes,
    modes: Complexes,
    members: Sequence[tuple[Load, int, np.random.Generator]],
) -> tuple[Complexes, Complexes]:
    """`z` and `modes` at the cables' ends. A member has its load, its ports and its own draws."""
    sizes = [ports + 1 for _, ports, _ in members]
    feeds, alone = np.cumsum([0, *sizes[:-1]]), z
    for feed, (load, ports, rng) in zip(feeds, members, strict=True):
        own = slice(feed, feed + ports + 1)
        for level_db, taps in _wires(cables, alone[own, own], load, rng):
            whole = np.zeros(len(z))
            whole[own] = 10 ** (level_db / 20) * taps
            z, modes = _with_wire(z, modes, whole, rng.uniform(-_DETUNING_RAD, _DETUNING_RAD))
    if cables.leakage is None:
        return z, modes
    # The leak takes its share of each wave that passes it.
    leak, unit = 10 ** (cables.leakage / 20), np.eye(len(z))
    passed = np.where(np.isin(np.arange(len(z)), feeds), np.sqrt(max(1 - leak**2, 1e-6)), 1.0)
    admittance = np.linalg.inv(z + SOURCE_OHM * unit)
    s = passed[:, None] * (unit - 2 * SOURCE_OHM * admittance) * passed
    to_source_volts = np.linalg.inv((unit - s) / (2 * SOURCE_OHM))
    fields = np.vstack([modes @ admittance * passed, leak * unit[feeds]])
    return to_source_volts - SOURCE_OHM * unit, fields @ to_source_volts


def _wires(
    cables: CablesTable, z: Complexes, load: Load, rng: np.random.Generator
) -> list[tuple[float, Reals]]:
    """Each wire's level, and the share of each port's voltage that drives it."""
    if cables.common_mode is None and cables.bias_lines is None:
        return []
    ports = len(z) - 1
    states = rng.integers(0, load.state_count, (_CODERS, ports), dtype=np.uint8)
    volts = Network(z, z, load).vectors(states)  # at each port, for a source of 1 V

    def picked_up() -> Reals:
        """On average as much as a matched feed has, which is half of the source's voltage."""
        taps = np.append(0.0, rng.standard_normal(ports))
        scaled: Reals = taps / (2 * np.sqrt(np.mean(np.abs(volts @ taps) ** 2)) + 1e-300)
        return scaled

    cable = np.eye(len(z))[0] + rng.uniform(*_PICK_UP) * picked_up()
    lines = [picked_up() / np.sqrt(_BIAS_LINE_MODES) for _ in range(_BIAS_LINE_MODES * bool(ports))]
    wires = [(cables.common_mode, cable), *((cables.bias_lines, taps) for taps in lines)]
    return [(level_db, taps) for level_db, taps in wires if level_db is not None]


def _with_wire(
    z: Complexes, modes: Complexes, taps: Reals, angle_rad: float
) -> tuple[Complexes, Complexes]:
    """A wire across the voltage `taps` @ V, which radiates all that its conductance draws."""
    siemens = (1 + 1j * np.tan(angle_rad)) / SOURCE_OHM
    volts = taps @ z / (1 + siemens * taps @ z @ taps)
    inward = np.eye(len(z)) - siemens * np.outer(taps, volts)
    return z @ inward, np.vstack([modes @ inward, 2 * volts])
