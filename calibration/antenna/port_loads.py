"""An antenna's loads as a fit has them: their values within a `LoadPrior`, and their wiring."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.antenna.links import rewired
from calibration.antenna.load_prior import REACTANCE_OHM, LoadPrior, load_prior, typical_port
from calibration.antenna.wiring import HEALTHY, Behaviour, Wiring
from models.arrays import Complexes, Reals
from models.network import Network
from models.switches import OPEN_CIRCUIT_OHM

# A dead channel sits at 0 V, which may lie below the stated curve. So its port's series reactance
# is this many times less certain than a working one's.
_DEAD_CHANNEL_SPREAD = 25.0


@dataclass(frozen=True, eq=False)
class PortLoads:
    """`common` (K,) are the values of all ports, and `own` (J, Q) each one's, in prior spreads."""

    prior: LoadPrior
    common: Reals
    own: Reals
    wiring: Wiring

    @staticmethod
    def stated(model: Network, usual: Behaviour = HEALTHY) -> "PortLoads":
        count = model.switch_count
        prior = load_prior(model.load, count)
        common, own = np.zeros(len(prior.common)), np.zeros((len(prior.own), count))
        return PortLoads(prior, common, own, Wiring.alike(model.load, count, usual))

    def suits(self, model: Network) -> bool:
        """Whether the model states the same part."""
        count = model.switch_count
        return count > 0 and self.prior.same_part(load_prior(model.load, count))

    def shared_with(self, model: Network) -> "PortLoads":
        """What carries over to another antenna built from the same parts."""
        return replace(PortLoads.stated(model, self.wiring.usual), common=self.common)

    def with_wiring(self, wiring: Wiring) -> "PortLoads":
        """A port's own values start afresh if they were fitted to another behaviour."""
        same = [old == new for old, new in zip(self.wiring.ports, wiring.ports, strict=True)]
        return replace(self, wiring=wiring, own=self.own * same)

    @cached_property
    def _own_scales(self) -> Reals:
        dead = [port.kind == "dead channel" for port in self.wiring.ports]
        series = self.prior.own[:, REACTANCE_OHM].any(axis=1)
        return np.where(np.outer(series, dead), _DEAD_CHANNEL_SPREAD, 1.0)

    @cached_property
    def _values(self) -> tuple[Complexes, Complexes]:
        prior = self.prior
        changes = np.tensordot(prior.own, self.own * self._own_scales, (0, 0))
        changes += np.tensordot(self.common, prior.common, 1)[..., None]
        # A port that is stated as stuck, as by a calibration, stays so.
        working = np.any(prior.stated != prior.stated[0], axis=0)
        z, slopes = prior.impedances(changes * working)
        return z, slopes * working

    @cached_property
    def table(self) -> Complexes:
        """Each port's impedance in each state and, last, when dead; shape (S + 1, Q)."""
        return np.vstack([self._values[0], np.full(self.own.shape[1], OPEN_CIRCUIT_OHM)])

    def impedances(self, coders: Reals) -> Complexes:
        """Of each port under coders (n, Q), whose states may be fractional."""
        ports, below = np.arange(coders.shape[1]), coders.astype(np.int64)
        low, high = (
            self.table[self.wiring.port_states(states), ports]
            for states in (below, np.ceil(coders).astype(np.int64))
        )
        return np.asarray(low + (coders - below)[:, self.wiring.sources] * (high - low))

    def slopes(self, coders: Reals, own: bool) -> Complexes:
        """Of `impedances` along `common`, or each along its port's `own`; (n, Q, K or J)."""
        rows = self.prior.own if own else self.prior.common
        slopes = self._values[1].transpose(1, 2, 0) @ rows.transpose(2, 1, 0)
        slopes = np.concatenate([slopes * self._own_scales.T if own else slopes, 0 * slopes[:1]])
        states = self.wiring.port_states(np.rint(coders).astype(np.int64))
        return np.asarray(slopes[states, np.arange(coders.shape[1])])

    def typical(self) -> Complexes:
        """A working port's impedance in each state."""
        return typical_port(replace(self, own=0 * self.own).table[:-1])

    def applied(self, model: Network) -> Network:
        """The antenna with these loads, and its ports in the order of the coder."""
        told = np.take_along_axis(self.table, self.wiring.taken, axis=0)
        load = model.load.with_table(told[:, list(self.wiring.drives)])
        return rewired(model, self.wiring.drives).with_load(load)
