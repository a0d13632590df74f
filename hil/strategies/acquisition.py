"""Which of several settings to measure: what each would teach about which of them is best."""

from collections.abc import Sequence

import numpy as np

from calibration.channel.estimator import ChannelEstimator
from hil.optimize.problem import Candidate, Problem
from models.arrays import Complexes, Reals
from models.link import REFERENCE_POWER_W

# A reading's outcomes that are tried, in standard errors. They are wider than one reading's own,
# since later readings follow a lead up. Narrower ones only ever settle between near rivals.
_OUTCOMES = np.array([-3.0, -1.5, 1.5, 3.0])
# DC power to this exponent is about linear in the field, so its changes are about Gaussian.
LINEAR = 0.25


def candidate_features(estimator: ChannelEstimator, options: Sequence[Candidate]) -> Complexes:
    """A row of `estimator.features` for each, up to a phase, but in a fraction of the time."""
    link, count = estimator.link, len(estimator.link.tx)
    if link.mutual is not None:
        return np.array([estimator.features(c.setting(), c.vectors) for c in options])
    gains = np.hstack(
        [[c.tx_weights for c in options], [link.combiner(c.rx_weights).sum(0) for c in options]]
    )
    vectors = zip(*(option.vectors for option in options), strict=True)
    fields = [gain[:, None] * np.array(own) for gain, own in zip(gains.T, vectors, strict=True)]
    sent, received = np.hstack(fields[:count]), np.hstack(fields[count:])
    features: Complexes = (received[:, :, None] * sent[:, None]).reshape(len(options), -1)
    return features


class Forecast:
    """The belief about some options' strengths, which are their DC powers to the `LINEAR`.

    `pending` is a setting whose reading is on its way, and need not be learnt twice.
    """

    def __init__(
        self,
        estimator: ChannelEstimator,
        problem: Problem,
        options: Sequence[Candidate],
        pending: Candidate | None = None,
    ) -> None:
        self._problem, self._parts, count = problem, estimator.parts, len(options)
        measured = [*options, pending] if pending else options
        features = candidate_features(estimator, measured)
        self._features = features[:count]
        sizes = np.zeros((len(problem.link.rectifiers), count))
        # By rectifier, reading and option: how far a reading one standard error high moves it.
        self._moves = np.zeros((len(sizes), count, count))
        for part in self._parts:
            expected, moves = part.posterior.foresee(features[:, part.entries], bool(pending))
            sizes[part.rectifier] += expected[:count]
            self._moves[part.rectifier] += moves[:count, :count]
        powers_w = self._powers_w(sizes)
        total_w = powers_w.sum(axis=0) + 1e-300
        self.strengths: Reals = total_w**LINEAR
        rises = (self._powers_w(1.01 * sizes) - powers_w) / total_w / (0.01 * sizes + 1e-300)
        self._moves *= (LINEAR * self.strengths * rises)[:, None]

    @property
    def spreads(self) -> Reals:
        """How far each option's own reading may move its strength."""
        spreads: Reals = np.linalg.norm(np.diagonal(self._moves, axis1=1, axis2=2), axis=0)
        return spreads

    def knowledge(self, reach: float, rng: np.random.Generator) -> Reals:
        """The strength of the best option after each one's reading: the knowledge gradient.

        Outcomes are `reach` times wider still. Each rectifier's is high or low by itself.
        """
        rectifiers = len(self._moves)
        outcomes = np.tile(_OUTCOMES, (rectifiers, min(rectifiers, 2)))
        outcomes[1:] *= np.repeat(
            rng.choice([-1, 1], (rectifiers - 1, outcomes.shape[1] // 4)), 4, 1
        )
        after = self.strengths + np.tensordot(reach * outcomes.T, self._moves, 1)
        knowledge: Reals = after.max(axis=2).mean(axis=0)
        return knowledge

    def shortfalls(self, channels: Complexes) -> Reals:
        """On each option's own channel, the share of its power that the first option lacks."""
        own, first = np.zeros((2, len(self._moves), len(channels)))
        for part in self._parts:
            values = channels.reshape(len(channels), -1)[:, part.entries]
            features = self._features[:, part.entries]
            own[part.rectifier] += np.abs(np.sum(values * features, axis=1))
            first[part.rectifier] += np.abs(values @ features[0])
        own_w, first_w = (self._powers_w(sizes).sum(axis=0) for sizes in (own, first))
        shortfalls: Reals = np.maximum(1 - (first_w + 1e-300) / (own_w + 1e-300), 0.0)
        return shortfalls

    def _powers_w(self, sizes: Reals) -> Reals:
        return self._problem.rectified_w(np.sqrt(REFERENCE_POWER_W) * sizes)
