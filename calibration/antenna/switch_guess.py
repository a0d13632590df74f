"""A guess at how an antenna's real switches differ from those of its model."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from calibration.antenna.build import Build, shunted, with_cable
from calibration.antenna.switch_values import FaultKind, SwitchFault, rewired
from models.arrays import Bits, Complexes, Integers, Reals
from models.pattern import PatternModel
from models.scattering import REFERENCE_OHM
from models.switches import OPEN_CIRCUIT_OHM, Switches

CLOSED, OPEN, DEAD = range(3)
# A shift adds R and X to each closed switch, and G and B to each open one, in these units. They
# are also its prior spread.
SHIFT_UNITS = np.array([3.0, 8.0, 3e-5, 1.5e-3])
# The prior spread between switches, as a share of R, X and the open admittance.
SPREAD_UNIT = 0.07
# A load under this counts as a closed switch, and is shifted in impedance, not in admittance.
_CLOSED_BELOW_OHM = REFERENCE_OHM / 3
_STUCK: dict[int, FaultKind] = {CLOSED: "stuck closed", OPEN: "stuck open", DEAD: "dead"}


@lru_cache(maxsize=32)
def _built(model: PatternModel, build: Build) -> PatternModel:
    return build.applied(model)


@dataclass(frozen=True, eq=False)
class SwitchGuess:
    """Port p follows bit `sources[p]` of the coder, and takes state `states[bit, p]`.

    `shift` has shape (4,) and `spread` (3, Q), both in the units above. With a `build`, the fit
    frees that too, so that the switches' values need not stand in for the antenna's errors. `cable`
    is the mixture of `cable_modes` that `applied` adds as a mode. No fit sees it.
    """

    model: PatternModel
    shift: Reals
    spread: Reals
    states: Integers
    sources: Integers
    build: Build | None = None
    cable: Complexes | None = None

    @staticmethod
    def nominal(model: PatternModel) -> "SwitchGuess":
        """The model as it is."""
        count = model.switch_count
        states = np.repeat([[CLOSED], [OPEN]], count, axis=1)
        return SwitchGuess(model, np.zeros(4), np.zeros((3, count)), states, np.arange(count))

    @property
    def network(self) -> PatternModel:
        """`model` as built."""
        return self.model if self.build is None else _built(self.model, self.build)

    @property
    def inverted(self) -> bool:
        """Whether most switches do the opposite of what their bit says."""
        return bool(np.mean(self.states[0] > self.states[1]) > 0.5)

    def flipped(self) -> "SwitchGuess":
        return replace(self, states=self.states[::-1])

    def suits(self, model: PatternModel) -> bool:
        """Whether the model has on/off switches too."""
        return model.switches.kind == "switch"

    def shared_with(self, model: PatternModel) -> "SwitchGuess":
        """What carries over to another antenna built from the same parts."""
        other = replace(SwitchGuess.nominal(model), shift=self.shift, cable=self.cable)
        return other.flipped() if self.inverted else other

    def loads(self) -> Complexes:
        """Each port's impedance in each of the three states; shape (3, Q)."""
        z = self.model.switches.table(len(self.sources))
        r, x, g, b = self.shift * SHIFT_UNITS
        factors = np.exp(SPREAD_UNIT * self.spread)
        closed = np.abs(z) < _CLOSED_BELOW_OHM
        on = np.maximum(z.real + r, 0.0) * factors[0] + 1j * (z.imag + x) * factors[1]
        y = 1 / np.where(closed, 1.0, z)
        y = (np.maximum(y.real + g, 0.0) + 1j * (y.imag + b)) * factors[2]
        off = 1 / np.where(np.abs(y) < 1e-9, 1 / OPEN_CIRCUIT_OHM, y)
        return np.vstack([np.where(closed, on, off), np.full(len(self.sources), OPEN_CIRCUIT_OHM)])

    def port_states(self, coders: Bits) -> Integers:
        """The state of each port under coders of shape (n, Q)."""
        return self.states[coders[:, self.sources], np.arange(len(self.sources))]

    @property
    def drives(self) -> tuple[int, ...]:
        return tuple(np.argsort(self.sources).tolist())

    def switches(self) -> Switches:
        """The loads for a 0 and for a 1, in the order of the bits."""
        zero, one = np.take_along_axis(self.loads(), self.states, axis=0)[:, list(self.drives)]
        return Switches(zero, one)

    def applied(self) -> PatternModel:
        model = replace(rewired(self.network, self.drives), switches=self.switches())
        return model if self.cable is None else with_cable(model, self.cable)

    def typical(self) -> tuple[complex, complex]:
        """A working switch's closed and open impedance."""
        loads = replace(self, spread=0 * self.spread).loads()
        middle = np.median(loads.real, axis=1) + 1j * np.median(loads.imag, axis=1)
        return complex(middle[CLOSED]), complex(middle[OPEN])

    def faults(self) -> tuple[SwitchFault, ...]:
        """Named by the bits, and so the pins, at which they show."""
        pairs = [tuple(self.states[:, port].tolist()) for port in self.drives]
        found = [SwitchFault(_STUCK[a], (q,)) for q, (a, b) in enumerate(pairs) if a == b]
        if inverted := tuple(q for q, pair in enumerate(pairs) if pair == (OPEN, CLOSED)):
            found.append(SwitchFault("inverted", inverted))
        crossed = {tuple(sorted((q, port))) for q, port in enumerate(self.drives) if q != port}
        return (*found, *(SwitchFault("swapped", pair) for pair in sorted(crossed)))


def evened(model: PatternModel) -> PatternModel:
    """The model with a network that cancels the differences between its working switches.

    A fit to the readings that gave those differences starts here, or it would count them twice.
    """
    z = model.switches.table(model.switch_count)
    if model.switches.kind != "switch":
        return model
    closed, opened = np.take_along_axis(z, np.argsort(np.abs(z), axis=0), axis=0)
    working = (np.abs(closed) < _CLOSED_BELOW_OHM) & (np.abs(opened) >= _CLOSED_BELOW_OHM)
    series, across = np.zeros((2, len(model.z)), dtype=np.complex128)
    if working.any():
        for change, values in ((series, closed[working]), (across, 1 / opened[working])):
            change[1:][working] = values.mean() - values
    return shunted(replace(model, z=model.z + np.diag(series)), across)
