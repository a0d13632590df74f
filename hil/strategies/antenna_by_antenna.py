"""Searching one antenna at a time by measuring every candidate, with no model of the bench.

A turn is a generator that yields coders of one antenna, is sent what each was worth, and returns
the one to keep.
"""

from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias

import numpy as np

from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.sounding import alone, coders_of, with_coders
from hil.strategies.verify import VERIFY_READINGS
from hil.strategies.weights import tune_weights, weight_readings
from models.arrays import Reals
from models.link import Link
from models.setting import Reading, Setting

Turn: TypeAlias = Generator[str, float, str]
# Given an antenna (transmit ones first) and its coder.
TurnMaker: TypeAlias = Callable[[int, str], Turn]


def spare_readings(ledger: Ledger) -> int:
    """What is left for coders, after the last weights and the verification."""
    return ledger.remaining - VERIFY_READINGS - weight_readings(ledger.task.link) - 1


def sittings(link: Link, setting: Setting) -> list[tuple[int, ...]]:
    """The pixel antennas that matter, grouped into those that one reading judges together.

    Under DC combining each receive antenna has a meter of its own, so all are searched at once.
    """
    loudest = int(np.argmax(np.abs(setting.tx_weights)))
    group = next(group for group in link.coherent_groups if loudest in group)
    rx = [len(link.tx) + n for n, model in enumerate(link.rx) if model.switch_count]
    receiving = [tuple(rx)] if link.combining == "dc" and rx else [(n,) for n in rx]
    return [*receiving, *((m,) for m in group if link.tx[m].switch_count)]


def widths_of(link: Link, setting: Setting) -> list[int]:
    """The most switches that one antenna has, in each sitting."""
    counts = [model.switch_count for model in (*link.tx, *link.rx)]
    return [max(counts[antenna] for antenna in sitting) for sitting in sittings(link, setting)]


def take_turns(ledger: Ledger, start: Setting, turn: TurnMaker) -> Steps[Reading | None]:
    """One turn for every antenna, and then new weights. Returns the reading of the result."""
    link, setting = ledger.task.link, start
    if spare_readings(ledger) < 2:
        return None
    shares = np.ones(len(link.rectifiers))
    for antennas in sittings(link, start):
        turns = {antenna: turn(antenna, coders_of(setting)[antenna]) for antenna in antennas}
        setting, shares = yield from _sit(ledger, setting, turns, shares)
    if weight_readings(link):
        setting = yield from tune_weights(ledger, setting, "search")
    return (yield from ledger.measure(setting, "search"))


def _sit(
    ledger: Ledger, setting: Setting, turns: dict[int, Turn], shares: Reals
) -> Steps[tuple[Setting, Reals]]:
    """Run the turns side by side. `shares` says how much each rectifier's amplitude is worth.

    A transmit antenna is judged alone, so that a good coder is not refused for its phase, which
    its weight can turn.
    """
    link, first = ledger.task.link, min(turns)
    transmitting = first < len(link.tx)
    context = alone(setting, first)
    trying = {antenna: next(turn) for antenna, turn in turns.items()}
    best = {antenna: (-np.inf, coder) for antenna, coder in trying.items()}
    peaks_v = np.zeros(len(link.rectifiers))
    while turns and spare_readings(ledger) > 0:
        reading = yield from ledger.measure(with_coders(context, trying), "search")
        volts = ledger.zero.volts([reading])[0]
        peaks_v = np.maximum(peaks_v, volts)
        for antenna, turn in list(turns.items()):
            if len(volts) == 1:
                worth = float(volts[0])
            elif not transmitting:
                worth = float(volts[antenna - len(link.tx)])
            elif len(link.tx) == 1:
                worth = ledger.p_dc_w(reading)
            else:
                worth = float(shares @ np.sqrt(np.maximum(volts, 0.0)))
            best[antenna] = max(best[antenna], (worth, trying[antenna]))
            try:
                trying[antenna] = turn.send(worth)
            except StopIteration as end:
                trying[antenna] = end.value
                del turns[antenna]
    kept = trying | {antenna: best[antenna][1] for antenna in turns}
    # In the square-law region DC power goes with the fourth power of the amplitude.
    return with_coders(setting, kept), shares if transmitting else peaks_v**1.5


def best_of(coders: Sequence[str]) -> Turn:
    """The turn that tries each of `coders` once."""
    worths = {}
    for coder in dict.fromkeys(coders):
        worths[coder] = yield coder
    return max(worths, key=worths.__getitem__)
