"""What is believed of the beamspace channel H_C, from DC voltages or from a receiver's phasors.

Each rectifier's field is linear in the part of H_C that feeds it, so each is one problem: of phase
retrieval, where there are only voltages. Free-running radios share no phase, and so each of them
is a problem of its own too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.channel.posterior import Posterior, radial
from calibration.channel.receiver import Receiver
from calibration.meter import Zero, amplitudes
from models.arrays import Complexes, Integers, Reals
from models.errors import InputError
from models.link import Link
from models.scattering import WaveNetwork
from models.setting import Reading, Setting

# The covariance of one rectifier's unknowns is dense: 2,000 of them take 128 MB.
MAX_UNKNOWNS = 2000
# For an estimate from stored readings, which starts from nothing: compute against convergence.
_SETTLING_PASSES = 40
# For 100 unknowns, passes come one reading further apart with every this many readings. A larger
# number keeps the belief fresher, for more compute.
_READINGS_PER_PASS = 60


@dataclass(frozen=True, eq=False)
class Part:
    """The entries of H_C, in row-major order, that one clock's antennas send to one rectifier."""

    rectifier: int
    group: tuple[int, ...]
    entries: Integers
    posterior: Posterior
    receiver: Receiver


class ChannelEstimator:
    """A running belief about H_C, scaled to the reference level of -30 dBm.

    `earlier` is an estimate from another time. The readings show how much of it still holds.
    `low_rank` lets them show a line of sight too, which saves readings and doubles the compute.
    """

    def __init__(
        self, link: Link, zero: Zero, earlier: Complexes | None = None, *, low_rank: bool = False
    ) -> None:
        self.link, self.zero = link, zero
        self.readings: list[Reading] = []
        self.parts = []
        for rectifier, group, entries in split_channel(link):
            own = None if earlier is None else _by_transmit_antenna(link, earlier)[:, entries]
            rows = len(set(entries // link.channel_shape[1])) if low_rank else 1
            belief = Posterior(len(entries), own, rows)
            self.parts.append(Part(rectifier, group, entries, belief, Receiver(belief, rectifier)))
        self._refined_at = dict.fromkeys(self.parts, 0)

    def features(self, setting: Setting, vectors: Sequence[Complexes] = ()) -> Complexes:
        """x such that a rectifier's field is x^T H_C over its part's entries; flat like H_C."""
        link, count = self.link, len(self.link.tx)
        if not vectors:
            coders = (*setting.tx_coders, *setting.rx_coders)
            vectors = [m.vector(c) for m, c in zip((*link.tx, *link.rx), coders, strict=True)]
        tx_gains, rx_gains = antenna_gains(link, setting)
        sent = np.concatenate([g * w for g, w in zip(tx_gains, vectors[:count], strict=True)])
        if link.mutual is not None:
            sent = tx_gains @ link.coupled_vectors(setting.tx_coders)
        received = np.concatenate([g * w for g, w in zip(rx_gains, vectors[count:], strict=True)])
        return np.outer(received, sent).ravel()

    def remodel(self, link: Link) -> None:
        """Go on with a slightly different model of the antennas."""
        settings = [reading.setting for reading in self.readings]
        gains = np.array([np.concatenate(antenna_gains(link, setting)) for setting in settings])
        fields = []
        for antenna, model in enumerate((*link.tx, *link.rx)):
            coders = [(*s.tx_coders, *s.rx_coders)[antenna] for s in settings]
            fields.append(gains[:, antenna, None] * WaveNetwork(model).vectors_of(coders))
        sent = np.hstack(fields[: len(link.tx)])
        if link.mutual is not None:
            pairs = zip(gains[:, : len(link.tx)], settings, strict=True)
            sent = np.array([own @ link.coupled_vectors(s.tx_coders) for own, s in pairs])
        received = np.hstack(fields[len(link.tx) :])
        for part in self.parts:
            used = np.array([_measures(setting, part) for setting in settings])
            rows, columns = np.divmod(part.entries, link.channel_shape[1])
            features = received[used][:, rows] * sent[used][:, columns]
            part.posterior.reinterpret(np.ascontiguousarray(features))
        self.link = link

    def age(self, drift: float) -> None:
        """Allow for the channel having moved by `drift`, a share of its norm below 1."""
        self.readings, self._refined_at = [], dict.fromkeys(self.parts, 0)
        for part in self.parts:
            part.posterior.age(drift)
            part.receiver.forget()

    def parts_for(self, setting: Setting) -> list[Part]:
        """The parts that a setting measures: none if it is muted or mixes free-running radios."""
        return [part for part in self.parts if _measures(setting, part)]

    def add(self, reading: Reading) -> Reals:
        """Take in a reading. Returns how far off it was at each rectifier, in standard errors."""
        parts, surprises = self.parts_for(reading.setting), []
        if parts:
            self.readings.append(reading)
            features = self.features(reading.setting)
            sizes, errors = (row[0] for row in amplitudes(self.link, self.zero, [reading]))
            for part in parts:
                own, shown = features[part.entries], (sizes[part.rectifier], errors[part.rectifier])
                if reading.phasors:
                    surprises.append(part.receiver.add(own, reading, *shown))
                else:
                    surprises.append(part.posterior.add(own, *shown))
        return np.array(surprises)

    def add_all(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            self.add(reading)
            self.keep_up()

    def keep_up(self) -> None:
        """Refine if enough readings have come since the last time.

        A pass costs time in proportion to the readings, so they are spaced in proportion too.
        The parts take turns, which spreads that time evenly over the readings.
        """
        count, size = len(self.readings), len(self.parts[0].entries) * len(self.parts)
        spacing = 1 + count * min(max(size / 100, 0.5), 2) // _READINGS_PER_PASS
        due = [part for part in self.parts if count - self._refined_at[part] >= spacing]
        due.sort(key=self._refined_at.__getitem__)
        self._refine(due[: math.ceil(len(self.parts) / spacing)], 1)

    def refine(self, passes: int = 1) -> None:
        self._refine(self.parts, passes)

    def _refine(self, parts: Sequence[Part], passes: int) -> None:
        for part in parts:
            self._refined_at[part] = len(self.readings)
            if len(part.posterior):
                part.posterior.refine(passes)

    def mean(self) -> Complexes:
        return self._assemble([part.posterior.mean for part in self.parts])

    def least_squares(self) -> Complexes:
        return self._assemble([part.posterior.least_squares() for part in self.parts])

    def deviation(self, rng: np.random.Generator, *batch: int) -> Complexes:
        """Draws from the belief, less its mean; shape (*batch, *H_C's)."""
        return self._assemble([part.posterior.deviation(rng, *batch) for part in self.parts])

    def predict(self, setting: Setting, vectors: Sequence[Complexes] = ()) -> tuple[Reals, Reals]:
        """The amplitude expected at each rectifier, and its variance."""
        features = self.features(setting, vectors)
        parts = self.parts_for(setting)
        return radial(np.vstack([p.posterior.predict(features[None, p.entries]) for p in parts]))

    def typical_powers(self, setting: Setting) -> Reals:
        """The mean of |y|^2 at each rectifier over all channels as strong as this one."""
        powers = np.abs(self.features(setting)) ** 2
        parts = self.parts_for(setting)
        return np.array([part.posterior.scale**2 * powers[part.entries].sum() for part in parts])

    @property
    def phased(self) -> bool:
        """Whether every receiver's phase is being followed."""
        return all(part.receiver.carrier for part in self.parts)

    @property
    def scale(self) -> float:
        """The rms entry of H_C."""
        return float(np.sqrt(np.mean([part.posterior.scale**2 for part in self.parts])))

    @property
    def misfit(self) -> float:
        """The model's error as a share of a typical amplitude, as the readings show it."""
        return float(np.median([part.posterior.misfit for part in self.parts]))

    def _assemble(self, values: Sequence[Complexes]) -> Complexes:
        batch, shape = values[0].shape[:-1], self.link.channel_shape
        channel = np.zeros((*batch, math.prod(shape)), dtype=np.complex128)
        for part, value in zip(self.parts, values, strict=True):
            channel[..., part.entries] = value
        return channel.reshape(*batch, *shape)


def _by_transmit_antenna(link: Link, channel: Complexes) -> Complexes:
    """A flat copy of H_C for each transmit antenna, with the others' columns at zero."""
    copies = np.zeros((len(link.tx), *link.channel_shape), dtype=np.complex128)
    for copy, columns in zip(copies, link.columns, strict=True):
        copy[:, columns] = channel[:, columns]
    return copies.reshape(len(copies), -1)


def _measures(setting: Setting, part: Part) -> bool:
    active = {m for m, weight in enumerate(setting.tx_weights) if weight}
    return bool(active) and active <= set(part.group)


def antenna_gains(link: Link, setting: Setting) -> tuple[Complexes, Complexes]:
    """The factor on each transmit and each receive antenna's field on its way to a rectifier."""
    tx_gains = np.array(setting.tx_weights, np.complex128) * 10 ** (-setting.backoff_db / 20)
    return tx_gains, link.combiner(setting.rx_weights).sum(axis=0)


def split_channel(link: Link) -> list[tuple[int, tuple[int, ...], Integers]]:
    """Rectifier, transmit antennas and entries of H_C for each separate estimation problem."""
    places = np.arange(np.prod(link.channel_shape), dtype=np.int64).reshape(link.channel_shape)
    feeds = link.rows if link.combining == "dc" else (slice(None),)
    parts = [
        (n, group, np.hstack([places[rows, link.columns[m]] for m in group]).ravel())
        for n, rows in enumerate(feeds)
        for group in link.coherent_groups
    ]
    largest = max(len(entries) for _, _, entries in parts)
    if largest > MAX_UNKNOWNS:
        raise InputError(
            f"one rectifier sees {largest} channel coefficients, and at most {MAX_UNKNOWNS} can be "
            "estimated from voltages: use fewer antennas, or a strategy that needs no model"
        )
    return parts


def channel_unknowns(link: Link) -> int:
    """The complex coefficients that one rectifier sees, which set how many readings are needed."""
    rows = [model.n_eff for model in link.rx]
    return (max(rows) if link.combining == "dc" else sum(rows)) * link.channel_shape[1]


def estimate_channel(link: Link, readings: Sequence[Reading]) -> Complexes:
    """H_C from stored voltages, scaled to -30 dBm. Each rectifier's rows have a free phase."""
    # Phasors need a phase reference throughout, which a user's readings need not have.
    return settled_estimator(link, [replace(own, phasors=()) for own in readings]).mean()


def settled_estimator(link: Link, readings: Sequence[Reading]) -> ChannelEstimator:
    estimator = ChannelEstimator(link, Zero.of(readings, len(link.rectifiers)))
    estimator.add_all(readings)
    if not estimator.readings:
        raise InputError("no reading was taken with the transmitter on, so none shows the channel")
    estimator.refine(_SETTLING_PASSES)
    return estimator
