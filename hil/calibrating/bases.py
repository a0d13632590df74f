"""The wider bases that calibrations fit in, since a run's basis leaves out weak modes."""

from collections.abc import Container

from calibration.antenna.build import with_cable
from calibration.antenna.joint_fit import with_models
from calibration.antenna.sounding import with_enough_modes
from hil.bench import BenchSpec
from models.arrays import Complexes
from models.link import Link
from models.pattern import PatternModel

# The share of the amplitude that the antenna part's basis may leave out, and
# the most modes that it adds. Each mode more is a row or a column of the channel to learn.
_MOST_LEFT_OUT, _MOST_ADDED = 0.005, 6


def for_soundings(spec: BenchSpec, link: Link, calibrated: Container[int]) -> Link:
    """Antennas with a `calibrated` network already have the modes that matter."""

    def widened(antenna: int, model: PatternModel) -> PatternModel:
        if antenna in calibrated:
            return model
        return with_cable(with_enough_modes(model, _all_modes(spec, antenna)))

    return with_models(link, widened)


def with_weak_modes(spec: BenchSpec) -> Link:
    """`spec.link` for the antenna part."""

    def widened(antenna: int, model: PatternModel) -> PatternModel:
        modes = _all_modes(spec, antenna)[: model.n_eff + _MOST_ADDED]
        return with_enough_modes(model, modes, _MOST_LEFT_OUT)

    return with_models(spec.link, widened)


def _all_modes(spec: BenchSpec, number: int) -> Complexes:
    antenna = (*spec.tx_antennas, *spec.rx_antennas)[number]
    assert antenna is not None
    return antenna.pattern_model(environment=spec.environment, all_modes=True).modes
