"""Taking a sounding: one antenna's coder changes while all else is held."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from hil.optimize.pool import stock_pool
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.link import Link
from models.pattern import PatternModel
from models.scattering import WaveNetwork
from models.setting import Reading, Setting

# A sounding needs varied resonant coders, not the best ones, so their pool gets little compute.
_POOL_EFFORT = 0.12
# A matched coder is the best of this many. More give more signal, but lean more on the model.
_RANDOM_TRIES = 12
# For messages: each kind of load, its plural, what drives it, and through what.
PART_NAMES = {
    "switch": ("switch", "switches", "switch board", "pins"),
    "states": ("load", "loads", "switch board", "pins"),
    "bias": ("varactor", "varactors", "bias source", "channels"),
}


def coders_of(setting: Setting) -> tuple[str, ...]:
    """Antennas are numbered with the transmit ones first."""
    return (*setting.tx_coders, *setting.rx_coders)


def antenna_name(link: Link, antenna: int) -> str:
    return f"TX {antenna}" if antenna < len(link.tx) else f"RX {antenna - len(link.tx)}"


def with_coders(setting: Setting, changes: Mapping[int, str]) -> Setting:
    coders = [changes.get(antenna, coder) for antenna, coder in enumerate(coders_of(setting))]
    count = len(setting.tx_coders)
    return replace(setting, tx_coders=tuple(coders[:count]), rx_coders=tuple(coders[count:]))


def alone(setting: Setting, antenna: int) -> Setting:
    """If `antenna` transmits, the setting with all the power on it."""
    count = len(setting.tx_weights)
    if antenna >= count:
        return setting
    return replace(setting, tx_weights=tuple(complex(m == antenna) for m in range(count)))


def matched_coders(model: PatternModel, rng: np.random.Generator) -> Iterator[str]:
    """Random coders of fair gain. They stay fair when the model is wrong, as resonances do not."""
    network = WaveNetwork(model)
    while True:
        coders = model.random_states(rng, _RANDOM_TRIES)
        yield model.coder(coders[np.argmax(np.linalg.norm(network.vectors(coders), axis=1))])


def resonant_coders(model: PatternModel, rng: np.random.Generator) -> Iterator[str]:
    """Coders of high gain in all directions. Every switch's value shows in them."""
    coders = stock_pool(model, _POOL_EFFORT).coders
    while True:
        yield from map(model.coder, rng.permutation(coders))


def mixed_coders(model: PatternModel, rng: np.random.Generator) -> Iterator[str]:
    for pair in zip(matched_coders(model, rng), resonant_coders(model, rng), strict=True):
        yield from pair


def sound(
    ledger: Ledger, held: Setting, sources: Mapping[int, Iterable[str]], count: int, purpose: str
) -> Steps[list[Reading]]:
    """`count` readings of `held`, with each antenna in `sources` taking its next coder."""
    readings = []
    for coders in islice(zip(*sources.values(), strict=True), count):
        setting = with_coders(held, dict(zip(sources, coders, strict=True)))
        readings.append((yield from ledger.measure(setting, purpose)))
    return readings


def loudest(ledger: Ledger, readings: Sequence[Reading]) -> Setting:
    """The strongest of these settings, at full power."""

    def level(reading: Reading) -> float:
        return ledger.p_dc_w(reading) * 10 ** (reading.setting.backoff_db / 5)

    return replace(max(readings, key=level).setting, backoff_db=0.0)
