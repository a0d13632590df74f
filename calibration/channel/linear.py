"""Least-squares and LMMSE estimates of h from fields y = X h + n whose phases are known."""

import numpy as np

from models.arrays import Complexes

# Noise over the mean power of a pilot: from -45 dB, which no pattern model beats, to +10 dB.
_NOISE_SHARES = np.geomspace(3e-5, 10, 56)
# What the basis leaves out. It decides while there are too few pilots to show the noise.
_USUAL_NOISE_SHARE = 0.035**2


class LinearEstimate:
    """h has prior CN(0, s^2 I), and n is CN(0, sigma^2 I). The readings choose both variances."""

    def __init__(self, features: Complexes, fields: Complexes) -> None:
        count, self._size = features.shape
        left, self._values, right = np.linalg.svd(features, full_matrices=False)
        self._right, self._seen = right.conj().T, left.conj().T @ fields
        unexplained = np.linalg.norm(fields - left @ self._seen) ** 2
        ridges = _NOISE_SHARES * np.sum(self._values**2) / count
        spreads = self._values**2 + ridges[:, None]
        priors = np.sum(np.abs(self._seen) ** 2 / spreads, axis=1) + unexplained / ridges
        priors = priors / count + 1e-300
        # The negative log evidence, with s^2 at its best for each ridge sigma^2 / s^2.
        costs = count * np.log(priors) + np.log(spreads).sum(axis=1)
        costs += (count - len(self._values)) * np.log(ridges)
        best = np.argmin(costs + np.log(_NOISE_SHARES / _USUAL_NOISE_SHARE) ** 2 / 16)
        self._ridge, self._prior = ridges[best], priors[best]
        self.noise = float(np.sqrt(self._ridge * self._prior))
        self.determined = count >= self._size and self._values[-1] > 1e-6 * self._values[0]

    @property
    def lmmse(self) -> Complexes:
        """(X^H X + sigma^2 / s^2 I)^-1 X^H y."""
        h: Complexes = self._right @ (self._seen * self._values / (self._values**2 + self._ridge))
        return h

    @property
    def least_squares(self) -> Complexes:
        """X^+ y: the least-norm solution, unless the pilots have `determined` h."""
        kept = self._values > 1e-6 * self._values[0]
        h: Complexes = self._right[:, kept] @ (self._seen[kept] / self._values[kept])
        return h

    def deviation(self, rng: np.random.Generator) -> Complexes:
        """A draw of the LMMSE estimate's error."""
        draw = rng.normal(size=2 * self._size).view(np.complex128) * np.sqrt(self._prior / 2)
        removed = 1 - np.sqrt(self._ridge / (self._values**2 + self._ridge))
        error: Complexes = draw - self._right @ (removed * (self._right.conj().T @ draw))
        return error
