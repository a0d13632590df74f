"""The best weights for given coders, found from a few readings with no antenna model."""

from dataclasses import replace

import numpy as np

from calibration.channel.estimator import ChannelEstimator
from calibration.channel.retrieval import retrieve
from calibration.meter import amplitudes
from hil.optimize.beamforming import unit
from hil.optimize.problem import Problem
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.arrays import Complexes
from models.link import REFERENCE_POWER_W, Link
from models.network import fixed_antenna
from models.setting import Reading, Setting


def weight_readings(link: Link) -> int:
    """How many readings `tune_weights` takes."""
    return len(_probes(link, np.random.default_rng(0)))


def tune_weights(ledger: Ledger, coders: Setting, purpose: str) -> Steps[Setting]:
    """`coders` with the weights that the readings show to be best. That one is not measured."""
    link, rng = ledger.task.link, ledger.task.rng
    plain = replace(
        link.uncoupled, tx=(fixed_antenna(),) * len(link.tx), rx=(fixed_antenna(),) * len(link.rx)
    )
    readings: list[Reading] = []
    for tx_weights, rx_weights in _probes(link, rng):
        probe = replace(coders, tx_weights=_tuple(tx_weights), rx_weights=_tuple(rx_weights))
        readings.append((yield from ledger.measure(probe, purpose)))
    h = _fit(ledger, plain, readings) if readings else np.ones(plain.channel_shape, np.complex128)
    problem, count = Problem(plain, h, REFERENCE_POWER_W), len(link.tx) + len(link.rx)
    bits, vectors = (np.zeros(0, np.uint8),) * count, (np.ones(1, np.complex128),) * count
    options = [problem.start(bits, vectors, group) for group in link.coherent_groups]
    best = max(options, key=lambda option: option.p_dc_w).setting()
    return replace(coders, tx_weights=best.tx_weights, rx_weights=best.rx_weights)


def _fit(ledger: Ledger, plain: Link, readings: list[Reading]) -> Complexes:
    """h, shape (N, M), up to a phase for each rectifier."""
    estimator = ChannelEstimator(plain, ledger.zero)
    ones = [np.ones(1, np.complex128)] * (len(plain.tx) + len(plain.rx))
    features = np.array([estimator.features(reading.setting, ones) for reading in readings])
    sizes, _ = amplitudes(plain, ledger.zero, readings)
    h = np.zeros(plain.channel_shape, dtype=np.complex128)
    for part in estimator.parts:
        used = [part in estimator.parts_for(reading.setting) for reading in readings]
        rows = features[used][:, part.entries]
        h.flat[part.entries] = retrieve(rows, sizes[used, part.rectifier], ledger.task.rng)[0]
    return h


def _probes(link: Link, rng: np.random.Generator) -> list[tuple[Complexes, Complexes]]:
    """Weights that determine h: 4 D - 4 generic ones for D unknowns, and one more for noise."""
    steered = len(link.rx) if link.combining in ("analog", "rf") else 0
    phases = 2 ** (link.phase_bits or 8)
    probes = []
    for group in link.coherent_groups:
        unknowns = len(group) * max(steered, 1)
        for index in range(4 * unknowns - 3):
            tx_weights = np.zeros(len(link.tx), dtype=np.complex128)
            tx_weights[list(group)] = _spread(len(group), index, rng)
            turns = rng.integers(phases, size=steered) / phases
            probes.append((tx_weights, np.exp(2j * np.pi * turns) / np.sqrt(max(steered, 1))))
    return probes if len(probes) > 1 else []


def _spread(count: int, index: int, rng: np.random.Generator) -> Complexes:
    """Each antenna alone, then all together in evenly spaced or random phases."""
    if index < count:
        return np.eye(1, count, index, dtype=np.complex128).ravel()
    if count == 2 and index < 5:
        return unit(np.array([1, np.exp(2j * np.pi * index / 3)]))
    return unit(np.exp(2j * np.pi * rng.random(count)) * rng.uniform(0.5, 1, count))


def _tuple(weights: Complexes) -> tuple[complex, ...]:
    return tuple(weights.tolist())
