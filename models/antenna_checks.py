"""Physical checks of a solver's antenna: reciprocity, passivity and the balance of energy.

They work on 50 ohm waves, in which a solver's error is about the same size in every entry.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from models.arrays import Complexes, Reals
from models.network import SOURCE_OHM

# Each pair is the value that draws a warning and the value that fails.
# Tighter refuses a solver's numerical error; looser passes a wrong export. This is |S_ij - S_ji|.
_RECIPROCITY = 0.02, 0.1
# The largest singular value of S, which is at most 1 in a passive network.
_PASSIVITY = 1.02, 1.1
# Radiated over accepted power. Integrating a coarse pattern can give a little over 1.
_MOST_EFFICIENCY = 1.1, 1.25
# Failing starts just above 0.5, which is what confusing peak and rms amplitudes gives.
_LEAST_EFFICIENCY = 0.75, 0.56
# Share of the incident power that a drive may radiate beyond what it accepts.
_POWER_SLACK = 0.01
# An efficiency this low is taken for a missing pattern. Higher would refuse lossy antennas.
_SILENT = 0.01
# A swap must remove all but this share of two rows' squared misfit, itself this share of the rows.
_SWAP_LEAVES, _SWAP_NOTICED = 0.1, 0.002


@dataclass(frozen=True)
class Finding:
    """A sentence about something unphysical; `fatal` if solver error cannot explain it."""

    message: str
    fatal: bool


def scattering(z: Complexes) -> Complexes:
    """S against 50 ohm."""
    ends = SOURCE_OHM * np.eye(len(z))
    return np.linalg.solve(z + ends, z - ends).astype(np.complex128)


def reciprocity_error(s: Complexes) -> float:
    return float(np.abs(s - s.T).max())


def largest_singular_value(s: Complexes) -> float:
    return float(np.linalg.norm(s, 2))


def network_findings(z: Complexes) -> Iterator[Finding]:
    s = scattering(z)
    if (error := reciprocity_error(s)) > _RECIPROCITY[0]:
        row, column = np.unravel_index(np.abs(s - s.T).argmax(), s.shape)
        yield Finding(
            f"the network is not reciprocal: S({row + 1},{column + 1}) and "
            f"S({column + 1},{row + 1}) differ by {error:.3g}",
            error > _RECIPROCITY[1],
        )
    if (gain := largest_singular_value(s)) > _PASSIVITY[0]:
        yield Finding(
            f"the network is not passive: the largest singular value of S is {gain:.4g}",
            gain > _PASSIVITY[1],
        )


class EnergyBalance:
    """Radiated against accepted power, for the exported drives and for every mix of them.

    Column n of `currents` holds the port currents behind pattern n, and a mix x of the patterns
    radiates x^H `radiated` x watts. Without loss that equals x^H `accepted` x for every x, which
    tests the phases between patterns as well as their levels.
    """

    def __init__(self, z: Complexes, currents: Complexes, radiated: Complexes) -> None:
        self.radiated = radiated
        self.accepted = currents.conj().T @ (z + z.conj().T) @ currents / 4
        waves = (z + SOURCE_OHM * np.eye(len(z))) @ currents / np.sqrt(8 * SOURCE_OHM)
        mixes = np.linalg.pinv(waves)
        shares, modes = np.linalg.eigh(mixes.conj().T @ self.accepted @ mixes)
        given_off = (mixes @ modes).conj().T @ radiated @ (mixes @ modes)
        # A network that gives back more than it gets shows how large the solver's error is.
        slack = _POWER_SLACK + 2 * max(-shares[0], 0.0)
        shares = np.maximum(shares, 1e-12)
        strong = shares >= 0.2 * shares[-1]

        #: Total radiated over total accepted power.
        self.efficiency = float(given_off.trace().real / shares.sum())
        #: The highest efficiency among the mixes that the antenna accepts well.
        self.best_efficiency = _largest_ratio(given_off[np.ix_(strong, strong)], shares[strong])
        #: The highest efficiency of any mix, with slack for those that it hardly accepts.
        self.excess = max(_largest_ratio(given_off, shares + slack), self.efficiency)
        #: How far the antenna is from lossless, from 0 to about 1.
        self.misfit = float(np.linalg.norm(given_off - np.diag(shares)) / np.linalg.norm(shares))

    @property
    def port_efficiencies(self) -> Reals:
        accepted_w = np.maximum(self.accepted.diagonal().real, 1e-300)
        ratios: Reals = self.radiated.diagonal().real / accepted_w
        return ratios

    def findings(
        self, names: Sequence[str], *, whole: bool, level_known: bool, loss_known: bool = False
    ) -> list[Finding]:
        """The likeliest cause of an imbalance, if there is one.

        `whole` says that the patterns cover the sphere, `level_known` that they state their drive,
        and `loss_known` that they also radiate the power that the solver states.
        """
        ratios = self.port_efficiencies
        quiet = int(ratios.argmin())
        if not self.radiated.any():
            return [Finding("the patterns hold no field", True)] if whole else []
        if whole and ratios[quiet] <= _SILENT * min(np.median(ratios), 1):
            return [Finding(f"{names[quiet]} radiates next to nothing of what it accepts", True)]
        if pair := self._repeated():
            return [Finding(f"{names[pair[0]]} and {names[pair[1]]} hold the same pattern", True)]
        if whole and (pair := self._swapped()):
            message = f"{names[pair[0]]} and {names[pair[1]]} fit each other's ports: swapped?"
            return [Finding(f"the energy balance shows that {message}", True)]
        if self.excess > _MOST_EFFICIENCY[0]:
            return [Finding(self._excess_message(), self.excess > _MOST_EFFICIENCY[1])]
        if whole and not loss_known and self.best_efficiency < _LEAST_EFFICIENCY[0]:
            message = (
                f"the patterns radiate at best {self.best_efficiency:.1%} of the accepted power: "
                "either the antenna is that lossy, or the true drive level was lower"
            )
            fatal = self.best_efficiency < (_SILENT if level_known else _LEAST_EFFICIENCY[1])
            return [Finding(message, fatal)]
        return []

    def _excess_message(self) -> str:
        if self.efficiency > max(_MOST_EFFICIENCY[0], self.excess / 1.3):
            return (
                f"the patterns radiate {self.efficiency:.3g} times the accepted power: "
                "is the drive level or the termination wrong?"
            )
        return (
            f"some mixes of the patterns radiate {self.excess:.3g} times the accepted power: are "
            "the files shuffled, or is the termination, a drive level or a phase origin wrong?"
        )

    def _repeated(self) -> tuple[int, int] | None:
        powers = self.radiated.diagonal().real
        sums = powers[:, None] + powers
        same = sums - 2 * self.radiated.real < 1e-12 * sums
        # Two ports in parallel do radiate alike, and then they also accept alike. Neighbouring
        # gaps come close to that, but never so close that their patterns agree to six digits.
        accepted = self.accepted.diagonal().real
        both = accepted[:, None] + accepted
        apart = np.abs(both - 2 * self.accepted.real) > 1e-6 * np.abs(both)
        pairs = np.argwhere(np.triu(same & apart, 1))
        return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None

    def _swapped(self) -> tuple[int, int] | None:
        """Two patterns whose exchange removes most of what is wrong in their rows.

        Only the power that two ports radiate jointly is compared, since loss is mostly each
        port's own.
        """
        if len(self.radiated) < 4:
            return None
        accepted, radiated = (m - np.diag(m.diagonal()) for m in (self.accepted, self.radiated))
        radiated *= np.linalg.norm(accepted) / max(float(np.linalg.norm(radiated)), 1e-300)
        # Entry (a, b) is the distance from row a of one to row b of the other, without the two
        # columns a and b, which trade places as well.
        a2, r2 = np.abs(accepted) ** 2, np.abs(radiated) ** 2
        distance = a2.sum(1)[:, None] + r2.sum(1) - 2 * (accepted @ radiated.conj().T).real
        own = distance.diagonal()[:, None] - np.abs(accepted - radiated) ** 2
        crossed = distance - a2 - r2
        before, after = own + own.T, crossed + crossed.T
        rows = a2.sum(1)[:, None] + a2.sum(1)
        clear = (after < _SWAP_LEAVES * before) & (before > _SWAP_NOTICED * rows)
        np.fill_diagonal(clear, False)
        a, b = np.unravel_index(np.argmax(np.where(clear, before - after, 0)), clear.shape)
        return (int(min(a, b)), int(max(a, b))) if clear.any() else None


def _largest_ratio(radiated: Complexes, accepted: Reals) -> float:
    return float(linalg.eigvalsh(radiated / np.sqrt(np.outer(accepted, accepted)))[-1])
