"""Strategies that measure every candidate, and so need no model of the antennas."""

from dataclasses import replace

import numpy as np

from hil.strategies.antenna_by_antenna import (
    CoderSearch,
    search_each_antenna,
    spare_readings,
    widths_of,
)
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.weights import tune_weights, weight_readings
from models.link import Link
from models.network import Network
from models.setting import Setting

# A block of J switches costs 2^J readings. Larger ones escape more local optima.
_MAX_BLOCK_SIZE = 10
# Blocks grow only when the budget still pays for this many rounds of all antennas. A lower number
# gives larger blocks, but fewer rounds in which to converge.
_ROUNDS = 10
# Switches flipped to leave a local optimum. With fewer the search falls back into it, and with more
# it loses what it had found.
_KICK_BITS = 4
# A round must raise the power by this factor. Less takes noise for progress; more ends slow climbs.
_LEAST_GAIN = 1.005


def sebo(ledger: Ledger) -> Steps[Found]:
    return (yield from sebo_from(ledger, ledger.ranked()[0].setting))


def sebo_from(ledger: Ledger, start: Setting) -> Steps[Found]:
    """Successive exhaustive Boolean optimisation from `start`, until the budget is spent.

    Each antenna's switches are split into blocks, and all states of a block are measured while the
    others are held. When a round gains nothing, a few switches are flipped at random.
    A port with more states has two of them in each round: its own, and one that is drawn afresh.
    """
    link, rng = ledger.task.link, ledger.task.rng
    widths, models = widths_of(link, start), link.antennas
    size = block_size(widths, spare_readings(ledger))
    best, best_w, setting, last_w, stalled = start, 0.0, start, 0.0, False

    def coder_search(antenna: int, coder: str) -> CoderSearch:
        return _sweep(models[antenna], coder, size + stalled, rng)

    while reading := (yield from search_each_antenna(ledger, setting, coder_search)):
        setting, p_dc_w = reading.setting, ledger.p_dc_w(reading)
        if len(widths) <= 1 and measures_all(link, widths, size) and not weight_readings(link):
            return Found(reason="every coder was measured")
        if not widths:
            return Found(reason="the weights are set, and no antenna has switches")
        if p_dc_w > best_w:
            best, best_w = setting, p_dc_w
        if p_dc_w > _LEAST_GAIN * last_w:
            last_w, stalled = p_dc_w, False
        elif not stalled:
            stalled = True
        else:
            setting, last_w, stalled = _kicked(link, best, rng), 0.0, False
    return Found()


def block_size(widths: list[int], readings: int) -> int:
    """The largest J for which `readings` pay for enough rounds of antennas with these switches."""
    widest = max(widths, default=1)
    if widest <= _MAX_BLOCK_SIZE and min(len(widths), 3) * sum(2**w for w in widths) <= readings:
        return widest
    sizes = range(1, min(widest, _MAX_BLOCK_SIZE) + 1)
    return max((j for j in sizes if _ROUNDS * sum(widths) * (2**j - 1) / j <= readings), default=1)


def measures_all(link: Link, widths: list[int], size: int) -> bool:
    """Whether one block of `size` ports holds every coder of any antenna."""
    two_states = all(model.load.state_count == 2 for model in link.antennas)
    return not widths or (two_states and size >= max(widths))


def random_search(ledger: Ledger) -> Steps[Found]:
    """Independent, uniformly random settings, and then the best weights for the best of them."""
    link = ledger.task.link
    while spare_readings(ledger) > 0:
        yield from ledger.measure(random_setting(link, ledger.task.rng), "search")
    if spare_readings(ledger) < 0 or not weight_readings(link):
        return Found()
    return Found(untried=((yield from tune_weights(ledger, ledger.ranked()[0].setting, "search")),))


def random_setting(link: Link, rng: np.random.Generator) -> Setting:
    """Any state alike for each port, and equal weights in random phases on one clock's antennas."""
    tx, rx = (
        tuple(model.coder(model.random_states(rng)) for model in end) for end in (link.tx, link.rx)
    )
    group = list(link.coherent_groups[rng.integers(len(link.coherent_groups))])
    tx_weights = np.zeros(len(tx), dtype=np.complex128)
    tx_weights[group] = np.exp(2j * np.pi * rng.random(len(group))) / np.sqrt(len(group))
    steered, phases = len(rx) * (link.combining in ("analog", "rf")), 2 ** (link.phase_bits or 8)
    rx_weights = np.exp(2j * np.pi * rng.integers(phases, size=steered) / phases) / np.sqrt(len(rx))
    return Setting(tx, rx, tuple(tx_weights.tolist()), tuple(rx_weights.tolist()))


def flipped(model: Network, coder: str, count: int, rng: np.random.Generator) -> str:
    """`coder` with `count` ports, or all that it has, in another state."""
    states = model.states(coder)
    ports = rng.permutation(len(states))[:count]
    states[ports] = model.load.others(states[ports], rng)
    return model.coder(states)


def _sweep(model: Network, coder: str, size: int, rng: np.random.Generator) -> CoderSearch:
    states, best = model.states(coder), (yield coder)
    order, others = rng.permutation(len(states)), model.load.nearby(states, rng)
    for block in np.array_split(order, -(-len(states) // size)):
        held = states
        for subset in range(1, 2 ** len(block)):
            trial, moved = held.copy(), block[subset >> np.arange(len(block)) & 1 == 1]
            trial[moved] = others[moved]
            if (worth := (yield model.coder(trial))) > best:
                states, best = trial, worth
    return model.coder(states)


def _kicked(link: Link, setting: Setting, rng: np.random.Generator) -> Setting:
    tx, rx = (
        tuple(
            flipped(model, coder, min(_KICK_BITS, model.switch_count // 2 + 1), rng)
            for model, coder in zip(models, coders, strict=True)
        )
        for models, coders in ((link.tx, setting.tx_coders), (link.rx, setting.rx_coders))
    )
    return replace(setting, tx_coders=tx, rx_coders=rx)
