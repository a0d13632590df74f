"""A whole M x N link: antennas, combining and rectifiers around a beamspace channel H_C."""

import cmath
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from models.arrays import Complexes, ReadOnlyArrays, Reals, read_only
from models.errors import InputError, ValidityWarning
from models.loads import Load
from models.network import Network
from models.rectifier import Rectifier
from models.setting import Setting, WeightsLeftOut

# The paper's received power level, -30 dBm. Estimated channels are scaled to it.
REFERENCE_POWER_W = 1e-6

Combining = Literal["dc", "rf", "analog", "fixed"]


@dataclass(frozen=True, eq=False)
class Link(ReadOnlyArrays):
    """All of a link but its channel.

    Combining is `dc` (a rectifier for each receive antenna) or has one rectifier behind p_R^H y,
    where p_R is any unit vector (`rf`), has equal moduli (`analog`, with 2^`phase_bits` phases if
    that is given) or is all 1 / sqrt(N) (`fixed`, which a bench file calls "rf").

    `clocks` labels each transmit antenna's oscillator. Fields add within a label and powers add
    between labels. If it is empty, all share one.

    `mutual` couples transmit antennas on one clock. It is the Z matrix over all `tx_ports`, less
    each antenna's own block. Without it a coder changes only its own antenna's pattern.
    """

    tx: tuple[Network, ...]
    rx: tuple[Network, ...]
    rectifiers: tuple[Rectifier, ...]
    combining: Combining = "dc"
    phase_bits: int | None = None
    clocks: tuple[int, ...] = ()
    mutual: Complexes | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.tx or not self.rx:
            raise InputError("a link needs at least one transmit and one receive antenna")
        needed = len(self.rx) if self.combining == "dc" else 1
        if len(self.rectifiers) != needed:
            raise InputError(
                f"{self.combining} combining of {len(self.rx)} antennas needs {needed} "
                f"rectifiers, not {len(self.rectifiers)}"
            )
        if self.clocks and len(self.clocks) != len(self.tx):
            raise InputError("give one clock for each transmit antenna")
        if self.mutual is not None and self.mutual.shape != (self.tx_ports[-1].stop,) * 2:
            raise InputError("the coupling needs a row and a column for each transmit port")

    @property
    def antennas(self) -> tuple[Network, ...]:
        """All of them, the transmit ones first, which is how searches number them."""
        return (*self.tx, *self.rx)

    def with_antennas(self, antennas: Iterable[Network]) -> "Link":
        every = tuple(antennas)
        return replace(self, tx=every[: len(self.tx)], rx=every[len(self.tx) :])

    def antenna_name(self, antenna: int) -> str:
        return f"TX {antenna}" if antenna < len(self.tx) else f"RX {antenna - len(self.tx)}"

    def loads_text(self, chosen: Callable[[Load], bool]) -> str:
        """As in "TX 1 has varactors", for the pixel antennas whose load is `chosen`; or empty."""
        return " and ".join(
            f"{self.antenna_name(antenna)} has {model.load.description}"
            for antenna, model in enumerate(self.antennas)
            if model.switch_count and chosen(model.load)
        )

    @cached_property
    def rows(self) -> tuple[slice, ...]:
        """The rows of H_C that belong to each receive antenna."""
        return _slices(model.n_eff for model in self.rx)

    @cached_property
    def columns(self) -> tuple[slice, ...]:
        """The columns of H_C that belong to each transmit antenna."""
        return _slices(model.n_eff for model in self.tx)

    @cached_property
    def tx_ports(self) -> tuple[slice, ...]:
        """The ports of `tx_array` that belong to each transmit antenna."""
        return _slices(len(model.z) for model in self.tx)

    @cached_property
    def tx_array(self) -> Network:
        """The transmit antennas as one network, whose modes are the columns of H_C."""
        count = self.tx_ports[-1].stop
        z = np.zeros((count, count), np.complex128) if self.mutual is None else self.mutual.copy()
        modes = np.zeros((self.channel_shape[1], count), dtype=np.complex128)
        for model, ports, columns in zip(self.tx, self.tx_ports, self.columns, strict=True):
            z[ports, ports], modes[columns, ports] = model.z, model.modes
        loads, counts = zip(*((m.load, m.switch_count) for m in self.tx), strict=True)
        return Network.array(z, modes, loads, counts)

    def coupled_vectors(self, tx_coders: Sequence[str]) -> Complexes:
        """What each feed of `tx_array` radiates through all antennas; shape (M, columns of H_C)."""
        return _coupled_vectors(self, tuple(tx_coders))

    @cached_property
    def uncoupled(self) -> "Link":
        return replace(self, mutual=None)

    @property
    def channel_shape(self) -> tuple[int, int]:
        return self.rows[-1].stop, self.columns[-1].stop

    @cached_property
    def coherent_groups(self) -> tuple[tuple[int, ...], ...]:
        """The transmit antennas that can be steered together."""
        clocks = self.clocks or (0,) * len(self.tx)
        return tuple(
            tuple(m for m, clock in enumerate(clocks) if clock == label)
            for label in dict.fromkeys(clocks)
        )

    def checked(self, setting: Setting) -> Setting:
        """A user's setting, if this link can take it. It may leave out fixed antennas' coders."""
        if not isinstance(setting, Setting):
            raise InputError(f"a setting is a hil.Setting, not {setting!r:.60}")
        tx = _end_coders("tx", self.tx, setting.tx_coders)
        rx = _end_coders("rx", self.rx, setting.rx_coders)
        if isinstance(setting.tx_weights, WeightsLeftOut):
            weights = (complex(len(tx) ** -0.5),) * len(tx)
            setting = replace(setting, tx_weights=weights)
        steered = len(self.rx) * (self.combining in ("analog", "rf"))
        for name, given, needed in (
            ("tx_weights", len(setting.tx_weights), len(self.tx)),
            ("rx_weights", len(setting.rx_weights) or steered, steered),
        ):
            if given != needed:
                raise InputError(f"this bench takes {needed} {name}, not {given}")
        numbers = (*setting.tx_weights, *setting.rx_weights, setting.backoff_db)
        if not all(map(cmath.isfinite, numbers)):
            raise InputError("a setting's weights and backoff must be finite numbers")
        if (tx, rx) == (setting.tx_coders, setting.rx_coders):
            return setting
        return replace(setting, tx_coders=tx, rx_coders=rx)

    def load_values(self, setting: Setting) -> dict[str, list[list[float]]]:
        """The coders as numbers, under the keys of a result; none if all loads are switches.

        Each key has a list for every antenna of its end, empty where it does not apply.
        """
        values = {}
        results = [
            model.load.results(coder, model.switch_count)
            for model, coder in zip(
                self.antennas, setting.tx_coders + setting.rx_coders, strict=True
            )
        ]
        for end, own in (("tx", results[: len(self.tx)]), ("rx", results[len(self.tx) :])):
            for key in dict.fromkeys(key for result in results for key in result):
                values[f"{end}_{key}"] = [result.get(key, []) for result in own]
        return values

    def subset(self, tx: Sequence[int], rx: Sequence[int]) -> "Link":
        """The link with only some of its antennas. A combiner keeps its one rectifier."""
        own, mutual = self.combining == "dc", None
        if self.mutual is not None and len(tx) > 1:
            ports = np.r_[tuple(self.tx_ports[m] for m in tx)]
            mutual = self.mutual[np.ix_(ports, ports)]
        return replace(
            self,
            mutual=mutual,
            tx=tuple(self.tx[m] for m in tx),
            rx=tuple(self.rx[n] for n in rx),
            rectifiers=tuple(self.rectifiers[n] for n in rx) if own else self.rectifiers,
            clocks=tuple(self.clocks[m] for m in tx) if self.clocks else (),
        )

    def combiner(self, rx_weights: Sequence[complex] | Complexes = ()) -> Complexes:
        """The matrix (rectifiers, N) that takes antenna signals to rectifier inputs."""
        count = len(self.rx)
        if self.combining == "dc":
            return np.eye(count, dtype=np.complex128)
        if self.combining == "fixed" or len(rx_weights) == 0:
            return np.full((1, count), count**-0.5, dtype=np.complex128)
        return np.conj(np.asarray(rx_weights, dtype=np.complex128))[None, :]

    def antenna_channel(
        self, channel: Complexes, tx_vectors: Sequence[Complexes], rx_vectors: Sequence[Complexes]
    ) -> Complexes:
        """h[n, m] = w_R,n^T H_C[n, m] w_T,m; shape (N, M)."""
        sent = np.array([channel[:, c] @ w for c, w in zip(self.columns, tx_vectors, strict=True)])
        return np.array([sent[:, r] @ w for r, w in zip(self.rows, rx_vectors, strict=True)])

    def coded_channel(self, channel: Complexes, setting: Setting) -> Complexes:
        """h for the setting's coders; shape (N, M)."""
        rx = [model.vector(c) for model, c in zip(self.rx, setting.rx_coders, strict=True)]
        if self.mutual is None:
            tx = [model.vector(c) for model, c in zip(self.tx, setting.tx_coders, strict=True)]
            return self.antenna_channel(channel, tx, rx)
        sent = channel @ self.coupled_vectors(setting.tx_coders).T
        return np.array([w @ sent[rows] for rows, w in zip(self.rows, rx, strict=True)])

    def power_gains(
        self, h: Complexes, tx_weights: Complexes, rx_weights: Sequence[complex] | Complexes = ()
    ) -> Reals:
        """RF power at each rectifier over the received power level, for h of shape (N, M)."""
        fields = self.combiner(rx_weights) @ h * tx_weights
        sums = [fields[:, list(group)].sum(axis=1) for group in self.coherent_groups]
        gains: Reals = np.sum(np.abs(sums) ** 2, axis=0)
        return gains

    def rf_power_w(self, channel: Complexes, setting: Setting, power_w: float) -> Reals:
        """RF power at each rectifier; `power_w` is transmit power less path loss."""
        h = self.coded_channel(channel, setting)
        gains = self.power_gains(h, np.array(setting.tx_weights), setting.rx_weights)
        return power_w * 10 ** (-setting.backoff_db / 10) * gains

    def rectified_w(self, rf_power_w: Reals) -> float:
        """Total DC power for the RF power at each rectifier."""
        pairs = zip(self.rectifiers, rf_power_w, strict=True)
        return float(sum(rectifier.dc_power_w(power_w) for rectifier, power_w in pairs))

    def dc_power_w(self, channel: Complexes, setting: Setting, power_w: float) -> float:
        """Total DC power, with a warning if a rectifier model is past its validity."""
        rf_power_w = self.rf_power_w(channel, setting, power_w)
        for rectifier, input_w in zip(self.rectifiers, rf_power_w, strict=True):
            rectifier.warn_if_invalid(input_w)
        return self.rectified_w(rf_power_w)

    def load_power_w(self, volts: Sequence[float] | Reals) -> float:
        """Total DC power for the voltage across each load. A negative voltage harvests nothing."""
        pairs = zip(self.rectifiers, volts, strict=True)
        return float(sum(max(v, 0.0) ** 2 / rectifier.load_ohm for rectifier, v in pairs))


def _end_coders(end: str, models: Sequence[Network], coders: tuple[str, ...]) -> tuple[str, ...]:
    if len(coders) != len(models):
        coded = [number for number, model in enumerate(models) if model.switch_count]
        if coded and not coders:
            raise InputError(
                f"give {end}_coders: {end}{coded[0]} needs a coder for its "
                f"{models[coded[0]].switch_count} ports. Only fixed antennas need none"
            )
        if len(coders) != len(coded):
            raise InputError(f"this bench takes {len(models)} {end}_coders, not {len(coders)}")
        given = iter(coders)
        coders = tuple(next(given) if model.switch_count else "" for model in models)
    pairs = enumerate(zip(models, coders, strict=True))
    return tuple(checked_coder(model, coder, f"{end}_coders[{n}]") for n, (model, coder) in pairs)


def checked_coder(model: Network, coder: str, name: str) -> str:
    """A user's coder as we would write it. Errors and warnings call it `name`."""
    try:
        coder = model.canonical(coder)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    # Not refused, since biases of 0 V and 1 V are written and stored in just this way.
    if (load := model.load).may_be_bits(coder, model.switch_count):
        warnings.warn(
            f"{name} holds only 0 and 1, as a coder of on/off switches does, but the antenna has "
            f"{load.description}: each is applied as {load.one_value}",
            ValidityWarning,
            stacklevel=1,
        )
    return coder


# A search asks again and again for the few coders that it is weighing.
@lru_cache(maxsize=64)
def _coupled_vectors(link: Link, tx_coders: tuple[str, ...]) -> Complexes:
    pairs = zip(link.tx, tx_coders, strict=True)
    return read_only(link.tx_array.feed_vectors([model.impedances(c) for model, c in pairs]))


def _slices(sizes: Iterable[int]) -> tuple[slice, ...]:
    edges = accumulate(sizes, initial=0)
    return tuple(slice(start, stop) for start, stop in pairwise(edges))
