"""The best setting for one known channel, on a link from settings or from a bench."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from hil.bench import BenchSpec, load_bench
from hil.bench.model import bench_model
from hil.optimize.optimum import Optimum, optimize_checked, read_setup
from hil.optimize.setup import LinkSetup, Setup
from models.antenna import Antenna
from models.errors import InputError
from models.link import Link
from models.mode_counts import mode_counts, narrowed


def optimize_channel(
    channel: ArrayLike | os.PathLike[str],
    *,
    seed: int = 0,
    bench: BenchSpec | str | os.PathLike[str] | None = None,
    **settings: object,
) -> Optimum:
    """The best setting for a known beamspace channel H_C, given as an array or a file.

    `settings` are the options of `hil optimize`, such as `tx=2, rx=1, combining="rf"`. With
    `bench`, the link is that bench's: its antennas, loads, calibration, combining and rectifiers.
    """
    setup = read_setup(settings)
    if bench is None:
        link = setup.link()
        return optimize_checked(link, channel, setup, setup.given_coders(link), seed)
    link, antennas = bench_link(bench)
    coders = coders_for(link, antennas, setup, settings, "bench")
    return optimize_checked(link, channel, setup, coders, seed)


def bench_link(bench: BenchSpec | str | os.PathLike[str]) -> tuple[Link, tuple[Antenna, ...]]:
    """A bench's calibrated link in the antenna files' basis patterns, and its pixel antennas."""
    if not isinstance(bench, BenchSpec | str | os.PathLike):
        raise InputError(f"bench is a bench file's path or a BenchSpec, not {bench!r:.60}")
    spec = bench if isinstance(bench, BenchSpec) else load_bench(os.fspath(bench))
    model = bench_model(spec, as_stated=True)
    for warning in (*spec.part_warnings, *model.warnings):
        warnings.warn(warning, stacklevel=3)
    link = narrowed(model.link, mode_counts(spec.link))
    return link, tuple(filter(None, spec.tx_antennas + spec.rx_antennas))


def coders_for(
    link: Link, antennas: tuple[Antenna, ...], setup: Setup, settings: Mapping[str, Any], owner: str
) -> tuple[str, ...]:
    """`Setup.given_coders` for the link of a bench or a run, which no setting may contradict."""
    counts = {"tx": len(link.tx), "rx": len(link.rx)}
    for key in sorted(key for key in LinkSetup.model_fields if settings.get(key) is not None):
        if key not in counts:
            raise InputError(f"{key}: the link is that of the {owner}, so leave this out")
        if getattr(setup, key) != counts[key]:
            raise InputError(f"{key}: that link has {counts[key]}, not {settings[key]}")
    return setup.given_coders(link, antennas) if antennas else ()
