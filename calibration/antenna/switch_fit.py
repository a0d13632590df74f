"""An antenna's switch values and faults, fitted to a sounding together with its channel vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.antenna.build import BUILD_UNITS, CABLE_LEVEL, CABLE_MODES, Build, with_cable
from calibration.antenna.sounding import MODEL_ERROR, Sounding
from calibration.antenna.switch_faults import neighbours
from calibration.antenna.switch_guess import SHIFT_UNITS, SwitchGuess
from calibration.antenna.switch_response import guessed_slopes, guessed_vectors
from calibration.channel.retrieval import alternate
from models.arrays import Complexes, Reals

# Up to this misfit, a model is as good as its basis allows.
GOOD_MISFIT = 0.09
# Above this, a wrong fault may be standing in for the right ones.
_CLEAN_MISFIT = 0.055
# The grid: open admittances up to that of 0.35 pF at 2.4 GHz, closer together where most parts lie.
_OPEN_SIEMENS = 5.3e-3 * np.linspace(0.1, 1, 20) ** 1.8
# The grid's closed impedances. Each one more costs a fit for every open admittance.
_CLOSED_OHM = (1.5 + 3j, 2.5 + 9j, 3.5 + 17j)
# Grid points that are polished. More miss the best one less often, and cost a full fit each.
_GRID_LEADERS = 4
# Starts for a build that is far off: smaller or larger, with and without a poor connector.
_ROUGH_BUILDS = tuple(
    Build(
        size, series_reactance_ohm=poor * BUILD_UNITS[4], shunt_susceptance_s=poor * BUILD_UNITS[5]
    )
    for size in (-0.05, -0.02, 0.02, 0.05)
    for poor in (0, 1)
)
# The log-likelihood that a build's six numbers must add. Chance gives three.
_BUILD_EVIDENCE = 9.0
# A fault must raise the log-likelihood by more than the best of a thousand wrong ones would.
_FAULT_EVIDENCE = 12.0
# With less than this before the values follow it, a fault is not tried. A lower limit finds fainter
# ones, but an antenna that is off its drawing then takes a minute to show that it has none.
_FAULT_HINT = 7.0
# Faults are added one at a time, each by a pass over all candidates. This bounds that time.
_MOST_FAULTS = 10
# Rounds of the slower search. More untangle more faults at once, but prolong fits that nothing
# mends.
_AFRESH_ROUNDS = 3
# With so few switches, one fault spoils most readings and so the values too. The slower search is
# then repeated on a grid of values. It takes time as the square of the switches, or more.
_FEW_SWITCHES = 20


@dataclass(frozen=True, eq=False)
class Fit:
    """`h` has shape (rectifiers, features). `cost` is chi squared, the priors included."""

    sounding: Sounding
    guess: SwitchGuess
    h: Complexes
    cost: float

    @property
    def misfit(self) -> float:
        """The error to expect of a predicted amplitude, as a share of it."""
        freedom = self.sounding.sizes.size - 2 * self.h.size + len(self.h)
        return MODEL_ERROR * float(np.sqrt(self.cost / max(freedom, 1)))

    def evidence_over(self, other: "Fit") -> float:
        """The log-likelihood ratio, with the level of the errors left free."""
        count = self.sounding.sizes.size
        freedom, floor = count - 2 * self.h.size, 0.05 * count
        return max(freedom, 1) / 2 * float(np.log((other.cost + floor) / (self.cost + floor)))

    def predict(self, vectors: Complexes) -> Reals:
        """Amplitudes, shape (rectifiers, n), for vectors of shape (n, N_eff)."""
        return np.abs(self.h @ self.sounding.features(vectors).T)


def fit_channel(sounding: Sounding, guess: SwitchGuess, rng: np.random.Generator) -> Fit:
    """How well the guess explains the sounding as it stands."""
    return _screen(sounding, [guess], rng, starts=32, rounds=80)[0]


def fit_switches(start: Fit, rng: np.random.Generator, *, faults: bool) -> Fit:
    """The best explanation found: near `start` if that is good, or else from a grid of values."""
    fit = _built_if_evident(start, [start])
    fit = _fit_faults(fit) if faults and fit.misfit < 2 * GOOD_MISFIT else fit
    if fit.misfit < GOOD_MISFIT:
        return fit
    fits = [fit, *_fit_values(start.sounding, SwitchGuess.nominal(start.guess.model), rng)]
    fits.sort(key=lambda other: other.cost)
    best = _built_if_evident(fits[0], fits[:2])
    if best.misfit > GOOD_MISFIT:
        best = _built_if_evident(best, _rough_starts(best, rng))
    fits = list(dict.fromkeys([best, *fits]))
    for other in fits[:3] if faults else ():
        mended = _fit_faults(other)
        best = mended if _merit(mended, best) > 0 else best
        if best.misfit < GOOD_MISFIT:
            break
    return best


def fit_cable(fit: Fit, rng: np.random.Generator, *, faults: bool) -> Fit | None:
    """The better fit, if there is one, in which the cable radiates. Its last modes are those."""
    if fit.misfit < _CLEAN_MISFIT or fit.sounding.mixed:
        return None
    guess = replace(fit.guess, model=with_cable(fit.guess.model))
    start = polish(fit_channel(fit.sounding, guess, rng))
    cabled = fit_switches(start, rng, faults=faults)
    return cabled if _merit(cabled, fit) > _BUILD_EVIDENCE else None


def cable_guess(fit: Fit) -> SwitchGuess:
    """The guess of `fit_cable`, with one mode for the cable: the one that reached the rectifier."""
    model, h = fit.guess.model, fit.h[np.argmax(np.linalg.norm(fit.h, axis=1))]
    mixture = h[None, -CABLE_MODES:] / np.linalg.norm(h[-CABLE_MODES:])
    own = replace(model, modes=model.modes[:-CABLE_MODES])
    # One channel's entry says little of the level, and the other cables' even less.
    return replace(fit.guess, model=own, cable=CABLE_LEVEL * mixture)


def finish(fit: Fit) -> Fit:
    """The fit with each switch's own values free, and its build too if the readings hint at one."""
    plain, built = (polish(start, spread=True) for start in (fit, _with_build(fit)))
    return built if built.evidence_over(plain) > _BUILD_EVIDENCE / 2 else plain


def _with_build(fit: Fit) -> Fit:
    """The fit with its build free, from where it stands."""
    return replace(fit, guess=replace(fit.guess, build=fit.guess.build or Build()))


def _built_if_evident(fit: Fit, starts: Sequence[Fit]) -> Fit:
    if fit.misfit < _CLEAN_MISFIT:
        return fit
    built = min((polish(_with_build(start)) for start in starts), key=lambda other: other.cost)
    return built if built.evidence_over(fit) > _BUILD_EVIDENCE * (fit.guess.build is None) else fit


def _rough_starts(fit: Fit, rng: np.random.Generator) -> list[Fit]:
    """For a build so far off that the switches' values have gone astray to follow it."""
    nominal = SwitchGuess.nominal(fit.guess.model)
    nominal = nominal.flipped() if fit.guess.inverted else nominal
    guesses = [
        replace(nominal, shift=_shift_to(nominal, _CLOSED_OHM[1], siemens), build=build)
        for build in _ROUGH_BUILDS
        for siemens in _OPEN_SIEMENS[2:12:2]
    ]
    return _screen(fit.sounding, guesses, rng, starts=8, rounds=30)[:_GRID_LEADERS]


def _shift_to(guess: SwitchGuess, closed_ohm: complex, open_siemens: float) -> Reals:
    z_on, z_off = SwitchGuess.nominal(guess.model).typical()
    moved = closed_ohm - z_on
    shift: Reals = np.array([moved.real, moved.imag, 0, open_siemens - (1 / z_off).imag])
    shift /= SHIFT_UNITS
    return shift


def search_faults_afresh(fit: Fit, guess: SwitchGuess, rng: np.random.Generator) -> Fit:
    """A slower search for a fit that stays poor, from a `guess` whose common values are trusted.

    Several faults together can mislead the values and the phases alike. So the values are held,
    and every candidate fault gets phases of its own.
    """
    fit = _faults_afresh(fit, guess, rng)
    for siemens in _OPEN_SIEMENS[1:13:2] if guess.model.switch_count <= _FEW_SWITCHES else ():
        if fit.misfit > _CLEAN_MISFIT:
            shift = _shift_to(guess, _CLOSED_OHM[1], siemens)
            fit = _faults_afresh(fit, replace(guess, shift=shift, build=None), rng)
    return fit


def _faults_afresh(fit: Fit, guess: SwitchGuess, rng: np.random.Generator) -> Fit:
    sounding = fit.sounding
    for _ in range(_AFRESH_ROUNDS):
        if fit.misfit < _CLEAN_MISFIT:
            break
        make, vectors = neighbours(guess, sounding.coders)
        phases = np.exp(2j * np.pi * rng.random((*sounding.sizes.shape, 4)))
        costs = np.concatenate([_retrieve(sounding, chunk, phases, 15)[1] for chunk in vectors])
        leaders = _screen(sounding, [*map(make, np.argsort(costs)[:12])], rng, starts=16, rounds=50)
        if leaders[0].evidence_over(fit_channel(sounding, guess, rng)) < _FAULT_HINT:
            break
        for leader in leaders[:2]:
            trial = _fit_faults(polish(leader))
            fit = trial if _merit(trial, fit) > 0 else fit
        guess = leaders[0].guess
    return fit


def _fit_values(sounding: Sounding, start: SwitchGuess, rng: np.random.Generator) -> list[Fit]:
    """Fits of the values common to all switches, in either polarity, best first."""
    shifts = [_shift_to(start, on, siemens) for siemens in _OPEN_SIEMENS for on in _CLOSED_OHM]
    grid = [start, *(replace(start, shift=shift) for shift in shifts)]
    fits: list[Fit] = []
    for guesses in (grid, [guess.flipped() for guess in grid]):
        fits += map(polish, _screen(sounding, guesses, rng, starts=8, rounds=30)[:_GRID_LEADERS])
        fits.sort(key=lambda fit: fit.cost)
        if fits[0].misfit < GOOD_MISFIT:
            break
    return fits


def _fit_faults(fit: Fit) -> Fit:
    """Add or mend one fault at a time, for as long as the evidence is clear."""
    sounding = fit.sounding
    for _ in range(_MOST_FAULTS):
        make, vectors = neighbours(fit.guess, sounding.coders)
        now = guessed_vectors(fit.guess, sounding.coders)
        phases = np.exp(1j * np.angle(fit.h @ sounding.features(now).T))[..., None]
        parts = [_retrieve(sounding, chunk, phases, rounds=4) for chunk in vectors]
        hs, costs = (np.concatenate(column) for column in zip(*parts, strict=True))
        trials = [Fit(sounding, make(k), hs[k], costs[k]) for k in np.argsort(costs)[:4]]
        same = Fit(sounding, fit.guess, fit.h, _retrieve(sounding, now[None], phases, 4)[1][0])
        if not fit.guess.faults() and trials[0].evidence_over(same) < _FAULT_HINT / 2:
            break
        trials = [polish(trial) for trial in trials]
        best = trials[int(np.argmax([_merit(trial, fit) for trial in trials]))]
        if _merit(best, fit) <= 0:
            break
        fit = best
    return fit


def polish(fit: Fit, *, spread: bool = False) -> Fit:
    """Levenberg-Marquardt over h, the common values and any build; with `spread`, each switch."""
    damping = 1e-3
    residuals, jacobian = _linearise(fit, spread)
    fit = replace(fit, cost=float(residuals @ residuals))
    for _ in range(25):
        normal = jacobian.T @ jacobian
        normal[np.diag_indices_from(normal)] *= 1 + damping
        step = np.linalg.solve(normal + 1e-30 * np.eye(len(normal)), -residuals @ jacobian)
        trial = _moved(fit, np.asarray(step, np.float64))
        tried = _linearise(trial, spread)
        cost = float(tried[0] @ tried[0])
        gain = 1 - cost / (fit.cost + 1e-300)
        if gain > 0:
            fit, (residuals, jacobian) = replace(trial, cost=cost), tried
        damping = max(damping / 5, 1e-6) if gain > 0 else damping * 10
        if 0 <= gain < 3e-3 or damping > 10:
            break
    return fit


def _merit(trial: Fit, old: Fit) -> float:
    added = _fault_count(trial.guess) - _fault_count(old.guess)
    return trial.evidence_over(old) - _FAULT_EVIDENCE * added - 0.5


def _fault_count(guess: SwitchGuess) -> int:
    usual = (guess.flipped() if guess.inverted else guess).faults()
    return sum(len(fault.switches) if fault.kind == "inverted" else 1 for fault in usual)


def _screen(
    sounding: Sounding,
    guesses: Sequence[SwitchGuess],
    rng: np.random.Generator,
    starts: int,
    rounds: int,
) -> list[Fit]:
    vectors = np.array([guessed_vectors(guess, sounding.coders) for guess in guesses])
    phases = np.exp(2j * np.pi * rng.random((*sounding.sizes.shape, starts)))
    hs, costs = _retrieve(sounding, vectors, phases, rounds)
    return [Fit(sounding, guesses[k], hs[k], float(costs[k])) for k in np.argsort(costs)]


def _retrieve(
    sounding: Sounding, vectors: Complexes, phases: Complexes, rounds: int
) -> tuple[Complexes, Reals]:
    """h (B, rectifiers, features) and the cost (B,) for B sets of vectors."""
    features = sounding.features(vectors)
    found = [
        alternate(features * weights[:, None], sizes * weights, start, rounds)
        for sizes, weights, start in zip(sounding.sizes, sounding.weights, phases, strict=True)
    ]
    return np.stack([h for h, _ in found], axis=1), np.sum([cost for _, cost in found], axis=0)


def _moved(fit: Fit, step: Reals) -> Fit:
    build = fit.guess.build
    sizes = 2 * fit.h.size, 4, len(build.units) if build else 0
    of_h, of_shift, of_build, of_spread = np.split(step, np.cumsum(sizes))
    build = build and Build.of(build.units + of_build)
    spread = fit.guess.spread + (of_spread.reshape(3, -1) if len(of_spread) else 0)
    guess = replace(fit.guess, shift=fit.guess.shift + of_shift, spread=spread, build=build)
    return replace(fit, guess=guess, h=fit.h + of_h.view(np.complex128).reshape(fit.h.shape))


def _linearise(fit: Fit, spread: bool) -> tuple[Reals, Reals]:
    """Weighted residuals, the priors' last, and their slopes in the order that `_moved` takes."""
    sounding, guess = fit.sounding, fit.guess
    vectors, slopes = guessed_slopes(guess, sounding.coders, spread)
    features = sounding.features(vectors)
    fields = fit.h @ features.T
    turns = sounding.weights * np.exp(-1j * np.angle(fields))
    of_h = np.einsum("rs,rn,nk->rnsk", np.eye(len(fit.h)), turns, features).conj()
    of_values = turns[..., None] * np.einsum("rk,nkp->rnp", fit.h[:, : vectors.shape[1]], slopes)
    build = guess.build.units if guess.build else np.zeros(0)
    values = np.concatenate([guess.shift, build, guess.spread.ravel() if spread else []])
    top = np.ascontiguousarray(of_h).reshape(fields.size, -1).view(np.float64)
    jacobian = np.block(
        [
            [top, of_values.real.reshape(fields.size, -1)],
            [np.zeros((len(values), top.shape[1])), np.eye(len(values))],
        ]
    )
    misses = sounding.weights * (np.abs(fields) - sounding.sizes)
    return np.concatenate([misses.ravel(), values]), jacobian
