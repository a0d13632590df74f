"""Taking a coder sweep: one antenna's coder changes while all else is held."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from calibration.antenna.antenna_fit import AntennaFit, Correction
from calibration.antenna.antenna_search import fit_antenna
from calibration.antenna.coder_sweep import CoderSweep
from hil.optimize.pool import stock_pool
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.link import Link
from models.network import Network
from models.scattering import WaveNetwork
from models.setting import Reading, Setting

# A sweep needs varied resonant coders, not the best ones, so their pool gets little compute.
_POOL_EFFORT = 0.12
# A matched coder is the best of this many. More give more signal, but lean more on the model.
_RANDOM_TRIES = 12
# A stage of a sweep that would add fewer readings than this is left to the next, or fewer than half
# of a short sweep. A lower limit aims more readings by a better fit, and each stage costs a fit.
_LEAST_STAGE = 60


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


def matched_coders(model: Network, rng: np.random.Generator) -> Iterator[str]:
    """Random coders of fair gain. They stay fair when the model is wrong, as resonances do not."""
    network = WaveNetwork(model)
    while True:
        coders = model.random_states(rng, _RANDOM_TRIES)
        yield model.coder(coders[np.argmax(np.linalg.norm(network.vectors(coders), axis=1))])


def resonant_coders(model: Network, rng: np.random.Generator) -> Iterator[str]:
    """Coders of high gain in all directions. Every switch's value shows in them."""
    coders = stock_pool(model, _POOL_EFFORT).coders
    while True:
        yield from map(model.coder, rng.permutation(coders))


def mixed_coders(model: Network, rng: np.random.Generator) -> Iterator[str]:
    for pair in zip(matched_coders(model, rng), resonant_coders(model, rng), strict=True):
        yield from pair


def sweep_coders(
    ledger: Ledger, held: Setting, sources: Mapping[int, Iterable[str]], count: int, purpose: str
) -> Steps[list[Reading]]:
    """`count` readings of `held`, with each antenna in `sources` taking its next coder."""
    readings = []
    for coders in islice(zip(*sources.values(), strict=True), count):
        setting = with_coders(held, dict(zip(sources, coders, strict=True)))
        readings.append((yield from ledger.measure(setting, purpose)))
    return readings


def sweep_and_fit(
    ledger: Ledger,
    held: Setting,
    starts: Mapping[int, Correction],
    total: int,
    purpose: str,
    earlier: Sequence[Reading] = (),
) -> Steps[tuple[dict[int, AntennaFit], list[Reading]]]:
    """`total` readings with any `earlier` ones, in stages that choose coders by the fit so far.

    Resonant coders show the most, but only once the fit is near enough to say which they are.
    """
    link, rng, readings = ledger.task.link, ledger.task.rng, list(earlier)
    stages = (matched_coders, 0.3), (mixed_coders, 0.55), (mixed_coders, 0.75), (resonant_coders, 1)
    for coders, share in stages:
        count = max(round(share * total) - len(readings), 0)
        if share < 1 and count < min(_LEAST_STAGE, total // 2):
            continue
        sources = {a: coders(own.applied(link.antennas[a]), rng) for a, own in starts.items()}
        readings += yield from sweep_coders(ledger, held, sources, count, purpose)
        sweeps = {a: CoderSweep.of(link, ledger.zero, readings, a) for a in starts}
        fits = {a: fit_antenna(sweep, starts[a], rng) for a, sweep in sweeps.items()}
        starts = {a: fit.correction for a, fit in fits.items()}
    return fits, readings


def loudest(ledger: Ledger, readings: Sequence[Reading]) -> Setting:
    """The strongest of these settings, at full power."""

    def level(reading: Reading) -> float:
        return ledger.p_dc_w(reading) * 10 ** (reading.setting.backoff_db / 5)

    return replace(max(readings, key=level).setting, backoff_db=0.0)
