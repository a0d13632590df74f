"""What a user's own strategy works with."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calibration.channel.estimator import estimate_channel
from hil.optimize.search import Search
from hil.optimize.solve import Method, check_channel, optimize_link
from hil.strategies.ledger import Ledger
from hil.strategies.pilots import random_pilot
from hil.strategies.plan import Request, Start
from hil.strategies.verify import VERIFY_READINGS
from models.arrays import Complexes
from models.errors import InputError
from models.link import REFERENCE_POWER_W, Link
from models.loads import LoadKind
from models.mode_counts import resized
from models.network import Network
from models.rectifier import Rectifier
from models.setting import Reading, Setting


class BudgetSpent(BaseException):
    """`Trial.measure` has no reading left. Let it pass: it ends the search normally.

    Like `KeyboardInterrupt` it is no `Exception`, so an optimiser that carries on after a failed
    evaluation does not swallow it.
    """


class PortControl(NamedTuple):
    """What each port of an antenna takes: a bit ("switch"), a whole number ("states") or volts."""

    kind: LoadKind
    lowest: float
    highest: float


class Trial:
    """The argument of a strategy's function, which is called once the baseline is measured.

    `options` are the user's own. `rng` follows the run's seed: a function that draws only from it
    can be resumed and replayed. The models and the start are read-only, and copies besides, since
    some of SciPy's routines overwrite an array whatever its flags say.
    """

    def __init__(
        self,
        ledger: Ledger,
        options: Mapping[str, Any],
        take: Callable[[Request], Reading],
        file_link: Link,
    ) -> None:
        self.options: Mapping[str, Any] = options
        self.rng: np.random.Generator = ledger.task.rng
        self._ledger, self._link, self._take = ledger, ledger.task.link, take
        self._file_link = file_link
        self._channel: Complexes | None = None
        self._warned_of_paper = False

    @property
    def readings_left(self) -> int:
        """How often `measure` may still be called. The verification's readings are set aside."""
        return max(self._ledger.remaining - VERIFY_READINGS, 0)

    @property
    def readings(self) -> tuple[Reading, ...]:
        """All so far, from the muted ones and the baseline's on."""
        return tuple(self._ledger.readings.unpacked())

    @property
    def baseline(self) -> Reading:
        """The antennas fixed at their best mean gain, with the best weights."""
        assert self._ledger.baseline is not None
        return self._ledger.baseline

    @cached_property
    def start(self) -> Start | None:
        """With `start_from`, the `channel` and `setting` at which that run ended."""
        return deepcopy(self._ledger.task.start)

    @property
    def tx_switches(self) -> tuple[int, ...]:
        """The number of each transmit antenna's ports; 0 for a fixed antenna."""
        return tuple(model.switch_count for model in self._link.tx)

    @property
    def rx_switches(self) -> tuple[int, ...]:
        return tuple(model.switch_count for model in self._link.rx)

    @property
    def tx_controls(self) -> tuple[PortControl, ...]:
        return tuple(PortControl(m.load.kind, *m.load.control_range) for m in self._link.tx)

    @property
    def rx_controls(self) -> tuple[PortControl, ...]:
        return tuple(PortControl(m.load.kind, *m.load.control_range) for m in self._link.rx)

    @property
    def combining(self) -> str:
        """As in the bench file. Only "analog" takes `rx_weights`."""
        return "rf" if self._link.combining == "fixed" else self._link.combining

    @property
    def channel_shape(self) -> tuple[int, int]:
        """Of H_C: the receive antennas' modes by the transmit antennas' modes."""
        return self._link.channel_shape

    @cached_property
    def tx_antennas(self) -> tuple[Network, ...]:
        """The calibrated models. `vector(coder)` is w, and `vectors(bits)` takes many at once."""
        return deepcopy(self._link.tx)

    @cached_property
    def rx_antennas(self) -> tuple[Network, ...]:
        return deepcopy(self._link.rx)

    @cached_property
    def rectifiers(self) -> tuple[Rectifier, ...]:
        """The calibrated curves: `voltage(rf_power_w)`, `dc_power_w` and `rf_power_w(volts)`."""
        return deepcopy(self._link.rectifiers)

    def measure(
        self, setting: Setting, *, phasors: bool = False, predicted_p_dc_w: float | None = None
    ) -> Reading:
        """Apply a setting within the bench's limits, and wait for its reading to be stored.

        Raises `BudgetSpent` when none is left. A prediction is kept for the report. Once the run
        has backed off from `max_dc_voltage`, and warned of it, readings are scaled to the power
        that it began with, so that they still compare with the earlier ones.
        """
        setting = self._link.checked(setting)
        predicted_w = None if predicted_p_dc_w is None else float(predicted_p_dc_w)
        return self._take(Request(setting, "search", predicted_w, phasors=phasors, exact=True))

    def random_pilot(self) -> Setting:
        """Well-matched coders in random directions, which teach more than random bits do."""
        return random_pilot(self._search)

    def estimate_channel(self, readings: Iterable[Reading] | None = None) -> Complexes:
        """H_C at -30 dBm, from these readings or from all. The run keeps the last estimate."""
        taken = self._ledger.readings
        chosen = taken if readings is None else [*(r for r in taken if r.setting.muted), *readings]
        channel = estimate_channel(self._link, chosen)
        self._channel = channel.copy()
        return channel

    def optimize(
        self, channel: ArrayLike, *, method: Method = "pool", effort: float = 2.0
    ) -> Setting:
        """The best setting for a channel at -30 dBm, by the model alone.

        "paper" is the paper's SEBO from random coders. "pool" starts it from a search that takes
        time in proportion to `effort`.
        """
        if method not in ("pool", "paper"):
            raise InputError(f'the method is "pool" or "paper", not {method!r:.40}')
        others = self._link.loads_text(lambda load: load.state_count > 2)
        if method == "paper" and others and not self._warned_of_paper:
            self._warned_of_paper = True
            self.warn(f"SEBO is for two states a port, but {others}: a walk takes its place there")
        h_c = self._as_channel(channel)
        best = optimize_link(
            self._link, h_c, REFERENCE_POWER_W, rng=self.rng, method=method, effort=effort
        )
        return best.setting

    def predict(self, setting: Setting, channel: ArrayLike) -> float:
        """The DC power in watts that the model gives for a setting on a channel at -30 dBm."""
        link = self._link
        return link.dc_power_w(self._as_channel(channel), link.checked(setting), REFERENCE_POWER_W)

    def warn(self, message: str) -> None:
        """Tell the operator, and keep the sentence with the run."""
        self._ledger.task.warn(str(message))

    def _as_channel(self, channel: ArrayLike) -> Complexes:
        """One in the antenna files' shape has nothing in the modes that a calibration added."""
        h_c = np.array(channel, dtype=np.complex128)
        if h_c.shape == self._file_link.channel_shape != self._link.channel_shape:
            h_c = resized(h_c, self._file_link, self._link)
        check_channel(self._link, h_c)
        return h_c

    @cached_property
    def _search(self) -> Search:
        return Search(self._link, self.rng)


def last_estimate(trial: Trial) -> Complexes | None:
    return trial._channel
