"""The wider bases that calibrations fit in, since a run's basis leaves out weak modes."""

from collections.abc import Container

from calibration.antenna.antenna_fit import Correction
from calibration.antenna.build import with_cable
from calibration.antenna.coder_sweep import with_enough_modes
from calibration.antenna.links import with_models
from calibration.antenna.load_prior import needs
from calibration.antenna.port_loads import PortLoads
from calibration.files.records import SwitchRecord
from hil.bench import BenchSpec
from hil.bench.calibrated import with_switches
from hil.bench.calibrated_networks import places
from models.arrays import Complexes
from models.link import Link
from models.network import Network

# The share of the amplitude that the antenna part's basis may leave out, and
# the most modes that it adds. Each mode more is a row or a column of the channel to learn.
_MOST_LEFT_OUT, _MOST_ADDED = 0.005, 6


def for_sweeps(spec: BenchSpec, link: Link, calibrated: Container[int]) -> Link:
    """Antennas with a `calibrated` network already have the modes that matter."""

    def widened(antenna: int, model: Network) -> Network:
        if antenna in calibrated:
            return model
        left_out = needs(model.load).left_out
        return with_cable(with_enough_modes(model, _all_modes(spec, antenna), left_out))

    return with_models(link, widened)


def with_weak_modes(spec: BenchSpec) -> Link:
    """`spec.link` for the antenna part."""

    def widened(antenna: int, model: Network) -> Network:
        modes = _all_modes(spec, antenna)[: model.n_eff + _MOST_ADDED]
        return with_enough_modes(model, modes, _MOST_LEFT_OUT)

    return with_models(spec.link, widened)


def from_record(
    link: Link, spec: BenchSpec, record: SwitchRecord
) -> tuple[Link, dict[int, Correction]]:
    """`link` with an earlier calibration's loads, and beside it the builds that go with them."""
    entries = enumerate(record.entries(end).get(index) for end, index, _ in places(spec))
    builds = {a: entry.build.build for a, entry in entries if entry and entry.build}
    link = with_switches(link, spec, record, lambda _: None, builds)
    return link, {a: Correction(PortLoads.stated(link.antennas[a]), b) for a, b in builds.items()}


def _all_modes(spec: BenchSpec, number: int) -> Complexes:
    antenna = (*spec.tx_antennas, *spec.rx_antennas)[number]
    assert antenna is not None
    return antenna.pattern_model(environment=spec.environment, all_modes=True).modes
