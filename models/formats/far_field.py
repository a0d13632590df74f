"""One exported pattern, and its way from any angle convention onto a regular grid."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from models.antenna import FREE_SPACE_OHM, LIGHT_M_PER_S
from models.arrays import Complexes, Integers, Reals
from models.errors import InputError

# Exports round their angles to two decimals or more.
ANGLE_SLACK_DEG = 0.02
# A wider gap is taken for missing rows. A lower limit would refuse coarse exports.
_WIDEST_STEP_DEG = 45.0
# Two samples of one direction may differ by this share of the peak field.
_REPEAT_SLACK = 0.1
# Files round their frequencies, and no pattern changes over so small a step.
SAME_FREQUENCY = 2e-4
WHOLE_SPHERE = "export the whole sphere, theta 0 to 180 and phi 0 to 360 degrees"


@dataclass(frozen=True)
class StatedPowers:
    """What a file says of the powers behind a pattern. Each is None where it says nothing."""

    incident_w: float | None = None
    accepted_w: float | None = None
    radiated_w: float | None = None

    @classmethod
    def positive(
        cls, incident_w: float = 0, accepted_w: float = 0, radiated_w: float = 0
    ) -> "StatedPowers":
        """Solvers write 0 or -1 for a power that they do not know."""
        return cls(*(w if w > 0 else None for w in (incident_w, accepted_w, radiated_w)))


@dataclass(frozen=True, eq=False)
class Samples:
    """A pattern as its file lists it. `field` is (2, n): r E in peak volts, theta then phi.

    `indices` holds each sample's line, if the file is text. `origin_m` and `axes` (rows x, y, z)
    are the frame of the export. The frequency is None where the file does not state it.
    """

    source: str
    indices: Sequence[int]
    theta_deg: Reals
    phi_deg: Reals
    field: Complexes
    frequency_hz: float | None = None
    powers: StatedPowers = StatedPowers()
    origin_m: Reals = dataclasses.field(default_factory=lambda: np.zeros(3))
    axes: Reals = dataclasses.field(default_factory=lambda: np.eye(3))
    name: str = ""

    def error(self, sample: int, problem: str) -> InputError:
        line = f", line {self.indices[sample] + 1}" if self.indices else ""
        return InputError(f"{self.source}{line}: {problem}")


@dataclass(frozen=True, eq=False)
class Grid:
    """Theta ascending within 0 to 180 degrees; phi evenly spaced from 0, without 360."""

    theta_deg: Reals
    phi_deg: Reals

    @property
    def covers_sphere(self) -> bool:
        theta = self.theta_deg
        step = np.diff(theta).max(initial=0.0) + ANGLE_SLACK_DEG
        return bool(max(theta[0], 180 - theta[-1]) <= step <= _WIDEST_STEP_DEG + 1)

    @property
    def solid_angles(self) -> Reals:
        """Steradians for each sample of a row, (T,). They leave out what was not exported."""
        theta = np.radians(self.theta_deg)
        first, last = (0.0, np.pi) if self.covers_sphere else theta[[0, -1]]
        edges = np.concatenate([[first], (theta[1:] + theta[:-1]) / 2, [last]])
        steradians: Reals = -np.diff(np.cos(edges)) * 2 * np.pi / len(self.phi_deg)
        return steradians

    def matches(self, other: "Grid") -> bool:
        alike = len(self.theta_deg) == len(other.theta_deg)
        alike &= len(self.phi_deg) == len(other.phi_deg)
        return alike and np.allclose(self.theta_deg, other.theta_deg, atol=ANGLE_SLACK_DEG)

    def powers_w(self, fields: Complexes) -> Complexes:
        """For patterns (2, T, P, N), the matrix G such that a mix x of them radiates x^H G x."""
        weighted = fields * np.sqrt(self.solid_angles / (2 * FREE_SPACE_OHM))[:, None, None]
        weighted = weighted.reshape(-1, fields.shape[-1])
        return weighted.conj().T @ weighted

    def shift(self, position_m: Reals, frequency_hz: float) -> Complexes:
        """Moves the phase origin of a pattern from `position_m` to 0, for exp(+jwt); (T, P)."""
        theta, phi = np.radians(self.theta_deg)[:, None], np.radians(self.phi_deg)
        x, y, z = position_m
        path_m = np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)) + z * np.cos(theta)
        factor: Complexes = np.exp(2j * np.pi * frequency_hz / LIGHT_M_PER_S * path_m)
        return factor

    def __str__(self) -> str:
        theta = self.theta_deg
        return f"{len(theta)} theta ({theta[0]:g} to {theta[-1]:g} deg) x {len(self.phi_deg)} phi"


def on_grid(samples: Samples) -> tuple[Grid, Complexes]:
    """The pattern with shape (2, T, P). Uneven steps in phi are interpolated."""
    theta, phi, values = _unfolded(samples)
    listed = len(samples.theta_deg)
    (thetas, rows), (phis, columns) = _axis(theta), _axis(phi)
    cells = rows * len(phis) + columns
    filled, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    planes, own_columns = _axis(samples.phi_deg)
    if len(filled) < len(thetas) * len(phis):
        # Rows that fill the file's own grid are all there, whatever they leave of the sphere.
        sweep, own_rows = _axis(samples.theta_deg)
        if len(np.unique(own_rows * len(planes) + own_columns)) == len(sweep) * len(planes):
            _check_azimuths(samples, planes, phis)
        row, column = divmod(int(np.sum(filled == np.arange(len(filled)))), len(phis))
        raise samples.error(
            -1,
            f"the angles do not fill a grid: theta {thetas[row]:g}, phi {phis[column]:g} is "
            "missing; is the file cut short?",
        )
    misfit = np.abs(values - values[:, first[inverse]])[:, :listed].max(axis=0)
    if misfit.max() > _REPEAT_SLACK * np.abs(values).max():
        raise samples.error(
            int(misfit.argmax()),
            "this direction stands twice in the file, with different fields: are the rows out "
            "of order, or of several patterns?",
        )
    _check_azimuths(samples, planes, phis)
    pattern = values[:, first].reshape(2, len(thetas), len(phis))
    even = np.linspace(0.0, 360.0, len(phis), endpoint=False)
    if not np.allclose(phis, even, atol=ANGLE_SLACK_DEG):
        closed = np.concatenate([pattern, pattern[..., :1]], axis=2)
        pattern = CubicSpline(np.append(phis, phis[0] + 360), closed, 2, "periodic")(even)
    return Grid(thetas, even), pattern


def _check_azimuths(samples: Samples, planes: Reals, phis: Reals) -> None:
    """`planes` are the file's own values of phi, and `phis` the azimuths that they reach."""
    gaps = np.diff(phis, append=phis[0] + 360)
    if gaps.max() <= min(_WIDEST_STEP_DEG, 3 * np.median(gaps)) + ANGLE_SLACK_DEG:
        return
    if len(planes) == 1 or np.diff(planes).min() > _WIDEST_STEP_DEG + ANGLE_SLACK_DEG:
        listed = ", ".join(f"{plane:g}" for plane in planes[:8])
        what = f"an elevation cut at phi {listed}"
    else:
        start, stop = phis[gaps.argmax()], phis[(gaps.argmax() + 1) % len(phis)] or 360
        what = f"a sector, with nothing from phi {start:g} on to {stop:g}"
    raise samples.error(
        -1,
        f"the pattern is only {what}. Phi must go all the way round in steps "
        f"of at most {_WIDEST_STEP_DEG:g} degrees: {WHOLE_SPHERE}, or at least the azimuth cut, "
        "theta 90",
    )


def _unfolded(samples: Samples) -> tuple[Reals, Reals, Complexes]:
    """(360 - theta, phi + 180) is the same direction, with both unit vectors reversed."""
    theta = (samples.theta_deg + ANGLE_SLACK_DEG) % 360 - ANGLE_SLACK_DEG
    beyond = theta > 180 + ANGLE_SLACK_DEG
    theta = np.clip(np.where(beyond, 360 - theta, theta), 0, 180)
    phi = samples.phi_deg + 180 * beyond
    values = np.where(beyond, -samples.field, samples.field)
    if beyond.any():
        # Such files pass each pole only once, so its other half has to be added.
        pole = np.abs(theta - 90) > 90 - ANGLE_SLACK_DEG
        theta, phi = np.append(theta, theta[pole]), np.append(phi, phi[pole] + 180)
        values = np.hstack([values, -values[:, pole]])
    return theta, (phi + ANGLE_SLACK_DEG) % 360 - ANGLE_SLACK_DEG, values


def _axis(angles: Reals) -> tuple[Reals, Integers]:
    """The distinct angles, and the place of each sample among them."""
    ordered = np.unique(angles)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > ANGLE_SLACK_DEG]
    return np.round(distinct, 6), np.searchsorted(distinct, angles, side="right") - 1


def components(columns: Reals) -> Complexes:
    """`Samples.field` from rows of Re and Im of E_theta, then Re and Im of E_phi."""
    return (columns[:, 0::2] + 1j * columns[:, 1::2]).T.astype(np.complex128)
