"""Every many-state load and varactor of a link, refined together with the whole channel."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from calibration.antenna.joint_fit import with_models
from calibration.antenna.load_fit import response
from calibration.antenna.load_guess import LoadGuess
from calibration.channel.estimator import ChannelEstimator
from models.arrays import Complexes, Reals
from models.link import Link

# The first step must promise this much more log-likelihood than chance gives.
_EVIDENCE = 12.0
# Each costs a refinement of the whole channel. What is left over falls to the next refit.
_STEPS = 4
# Past this many unknowns only the common values are fitted, since a step's time goes as their cube.
_MOST_UNKNOWNS = 2500


class JointLoads:
    """`guesses` are by antenna. Their priors stay centred on the link that this began with."""

    def __init__(self, link: Link) -> None:
        self.guesses = {
            a: LoadGuess.nominal(model)
            for a, model in enumerate((*link.tx, *link.rx))
            if model.switches.kind != "switch"
        }
        self._spread = sum(guess.spread.size for guess in self.guesses.values()) <= _MOST_UNKNOWNS
        self._moved = False

    def refit(self, estimator: ChannelEstimator) -> bool:
        """Move the estimator to the loads that its readings favour. True if it moved.

        These are Gauss-Newton steps on the posterior with the channel integrated out.
        """
        for done in range(_STEPS if self.guesses else 0):
            values = [self._unknowns(guess) for guess in self.guesses.values()]
            unit = np.eye(sum(map(len, values)))
            precision, gradient = self._linearised(estimator)
            factor, gradient = cho_factor(precision + unit), gradient - np.concatenate(values)
            step = cho_solve(factor, gradient)
            by_chance = 0.0 if self._moved else np.trace(cho_solve(factor, precision)) / 2
            if step @ gradient / 2 < by_chance + _EVIDENCE / (1 + 3 * self._moved):
                return done > 0
            steps = np.split(step, np.cumsum([len(own) for own in values])[:-1])
            for (antenna, guess), own in zip(self.guesses.items(), steps, strict=True):
                self.guesses[antenna] = guess.moved(own)
            self._moved = True
            estimator.remodel(self._applied(estimator.link))
            estimator.refine(3)
        return bool(self.guesses)

    def _unknowns(self, guess: LoadGuess) -> Reals:
        return np.concatenate([guess.shift, *[guess.spread.ravel()] * self._spread])

    def _linearised(self, estimator: ChannelEstimator) -> tuple[Reals, Reals]:
        """The precision that the readings give the unknowns, and the log-likelihood's gradient."""
        found = []
        for part, settings, rows in estimator.rows_seen():
            columns: list[Complexes] = []
            for antenna, guess in self.guesses.items():
                texts = ((*s.tx_coders, *s.rx_coders)[antenna] for s in settings)
                coders = np.array([guess.model.states(text) for text in texts])
                _, (along,) = response(guess, coders, rows[antenna][:, None])
                columns += guess.slopes(coders, along)[: 1 + self._spread]
            found.append(part.posterior.sensitivity(np.hstack(columns)))
        precisions, gradients = zip(*found, strict=True)
        return np.sum(precisions, axis=0), np.sum(gradients, axis=0)

    def _applied(self, link: Link) -> Link:
        guesses = self.guesses
        return with_models(link, lambda a, model: guesses[a].applied() if a in guesses else model)
