"""Searching one antenna at a time by measuring every candidate, with no model of the bench.

A `CoderSearch` is a generator that yields coders of one antenna, is sent what each was worth, and
returns the one to keep.
"""

from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias

import numpy as np

from hil.strategies.coder_sweeps import alone, coders_of, with_coders
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from hil.strategies.weights import tune_weights, weight_readings
from models.arrays import Reals
from models.link import Link
from models.setting import Reading, Setting

CoderSearch: TypeAlias = Generator[str, float, str]
# Given an antenna (transmit ones first) and its coder.
CoderSearchMaker: TypeAlias = Callable[[int, str], CoderSearch]


def spare_readings(ledger: Ledger) -> int:
    """What is left for coders, after the last weights and the verification."""
    return ledger.remaining - VERIFY_READINGS - weight_readings(ledger.task.link) - 1


def antenna_groups(link: Link, setting: Setting) -> list[tuple[int, ...]]:
    """The pixel antennas that matter, grouped into those that one reading judges together.

    Under DC combining each receive antenna has a meter of its own, so all are searched at once.
    """
    loudest = int(np.argmax(np.abs(setting.tx_weights)))
    group = next(group for group in link.coherent_groups if loudest in group)
    rx = [len(link.tx) + n for n, model in enumerate(link.rx) if model.switch_count]
    receiving = [tuple(rx)] if link.combining == "dc" and rx else [(n,) for n in rx]
    return [*receiving, *((m,) for m in group if link.tx[m].switch_count)]


def widths_of(link: Link, setting: Setting) -> list[int]:
    """The most switches that one antenna has, in each of `antenna_groups`."""
    counts = [model.switch_count for model in link.antennas]
    return [max(counts[antenna] for antenna in group) for group in antenna_groups(link, setting)]


def search_each_antenna(
    ledger: Ledger, start: Setting, coder_search: CoderSearchMaker
) -> Steps[Reading | None]:
    """Search every antenna's coder once, and then the weights. Returns the result's reading."""
    link, setting = ledger.task.link, start
    if spare_readings(ledger) < 2:
        return None
    shares = np.ones(len(link.rectifiers))
    for antennas in antenna_groups(link, start):
        searches = {
            antenna: coder_search(antenna, coders_of(setting)[antenna]) for antenna in antennas
        }
        setting, shares = yield from _search_group(ledger, setting, searches, shares)
    if weight_readings(link):
        setting = yield from tune_weights(ledger, setting, "search")
    return (yield from ledger.measure(setting, "search"))


def _search_group(
    ledger: Ledger, setting: Setting, searches: dict[int, CoderSearch], shares: Reals
) -> Steps[tuple[Setting, Reals]]:
    """Run the searches side by side. `shares` says how much each rectifier's amplitude is worth.

    A transmit antenna is judged alone, so that a good coder is not refused for its phase, which
    its weight can turn.
    """
    link, first = ledger.task.link, min(searches)
    transmitting = first < len(link.tx)
    context = alone(setting, first)
    trying = {antenna: next(coder_search) for antenna, coder_search in searches.items()}
    best = {antenna: (-np.inf, coder) for antenna, coder in trying.items()}
    peaks_v = np.zeros(len(link.rectifiers))
    while searches and spare_readings(ledger) > 0:
        reading = yield from ledger.measure(with_coders(context, trying), "search")
        volts = ledger.zero.volts([reading])[0]
        peaks_v = np.maximum(peaks_v, volts)
        for antenna, coder_search in list(searches.items()):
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
                trying[antenna] = coder_search.send(worth)
            except StopIteration as end:
                trying[antenna] = end.value
                del searches[antenna]
    kept = trying | {antenna: best[antenna][1] for antenna in searches}
    # In the square-law region DC power goes with the fourth power of the amplitude.
    return with_coders(setting, kept), shares if transmitting else peaks_v**1.5


def best_of(coders: Sequence[str]) -> CoderSearch:
    """The search that tries each of `coders` once."""
    worths = {}
    for coder in dict.fromkeys(coders):
        worths[coder] = yield coder
    return max(worths, key=worths.__getitem__)
