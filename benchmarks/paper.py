"""The figures of docs/paper.md: the shipped studies under the paper's models and under a bench's.

    python benchmarks/paper.py [STORE] [--full]

It resumes from STORE (default hil-runs) and leaves the tables and plots in STORE/paper. Without
--full it uses the smaller numbers of channels below, and takes about an hour of CPU time.
"""

import sys
import warnings
from collections.abc import Iterable
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

import hil
from hil.studies.statistics import Estimate, ratio
from models.arrays import Reals

MODELS = {"paper": {}, "bench": {"pattern": "realized", "rectifier": "diode"}}
_CODEBOOKS = {"channels": 1000, "training_channels": 150, "codebook_size": [2, 4, 16, 64, 256]}
_CLOSE = {"SEBO.channels": 30}
FEWER: dict[str, dict[str, Any]] = {
    "binary": {"channels": 30, "Fixed.channels": 1000},
    "continuous": {"channels": 8},
    "codebook-rf": _CODEBOOKS | _CLOSE,
    "codebook-dc": _CODEBOOKS | _CLOSE,
    "beamforming": _CODEBOOKS,
}
COUNTS, SCHEMES = (1, 2, 3, 4), ("dc", "rf", "analog")


class Samples:
    """A finished study, whose points are looked up by their variant and settings."""

    def __init__(self, result: hil.StudyResult) -> None:
        self.rows = result.rows
        self.sizes = sorted({row["codebook_size"] for row in self.rows if row.get("codebook_size")})
        self._arrays = dict(np.load(next(p for p in result.files if p.name == "samples.npz")))

    def __call__(self, variant: str, array: str = "p_dc_w", **settings: object) -> Reals:
        wanted = {"variant": variant, **settings}.items()
        (number,) = (k for k, row in enumerate(self.rows) if wanted <= row.items())
        return self._arrays[array][self._arrays["row"] == number]

    def past_bound(self) -> int:
        return int(np.sum(self._arrays["p_dc_w"] > self._arrays["bound_p_dc_w"] * (1 + 1e-9)))


def decibels(over: Reals, under: Reals) -> Estimate:
    return ratio(over, under).decibels()


def text(estimate: Estimate) -> str:
    return f"{estimate.value:+.2f} +/- {estimate.high - estimate.value:.2f}"


def report_range(name: str, estimates: Iterable[Estimate]) -> None:
    found = sorted(estimates)
    above = sum(estimate.value > 0 for estimate in found)
    print(f"{name}: {text(found[0])} to {text(found[-1])} dB; {above} of {len(found)} above 0")


def report_binary(power: Samples) -> None:
    def at(variant: str, m: int, n: int, scheme: str) -> Reals:
        return power(variant, tx=m, rx=n, combining=scheme)

    gains = {
        point: decibels(at("Binary", *point), at("Fixed", *point))
        for point in product(COUNTS, COUNTS, SCHEMES)
    }
    report_range("binary over fixed", gains.values())
    for point in (min(gains, key=gains.__getitem__), (1, 1, "dc"), (4, 4, "dc"), (4, 4, "rf")):
        mean_dbm = 10 * np.log10(at("Binary", *point).mean()) + 30
        print(f"  at {point}: {text(gains[point])} dB, {mean_dbm:.1f} dBm")
    steps = list(product(pairwise(COUNTS), COUNTS, SCHEMES))
    for v in ("Binary", "Fixed"):
        more = [decibels(at(v, b, k, s), at(v, a, k, s)) for (a, b), k, s in steps]
        more += [decibels(at(v, k, b, s), at(v, k, a, s)) for (a, b), k, s in steps]
        report_range(f"{v}: one more antenna", more)
        for other in ("dc", "analog"):
            links = product(COUNTS, COUNTS[1:])
            leads = (decibels(at(v, *link, "rf"), at(v, *link, other)) for link in links)
            report_range(f"{v}: rf over {other}", leads)


def report_continuous(power: Samples) -> None:
    points = [{"rx": n, "combining": scheme} for n, scheme in product(COUNTS, SCHEMES[:2])]
    leads = (decibels(power("Continuous", **p), power("Binary", **p)) for p in points)
    report_range("continuous over binary", leads)
    for v in ("Continuous", "Binary"):
        gaps = (decibels(power(v, "bound_p_dc_w", **p), power(v, **p)) for p in points)
        report_range(f"bound over {v}", gaps)


def report_codebooks(power: Samples) -> None:
    designs = "Pattern space", "K-means", "SISO gain (Lloyd)", "Random"
    print("sizes:", *power.sizes)
    for design in designs:
        shares = [ratio(power(design, codebook_size=d), power("SEBO")) for d in power.sizes]
        last = f"({100 * shares[-1].low:.1f} to {100 * shares[-1].high:.1f})"
        print(f"{design}, % of SEBO:", *(f"{100 * share.value:.1f}" for share in shares), last)
    for over, under in ((0, 1), (1, 2), (1, 3)):
        pairs = ((power(designs[k], codebook_size=d) for k in (over, under)) for d in power.sizes)
        leads = (decibels(*pair) for pair in pairs)
        print(f"{designs[over]} over {designs[under]}, dB:", ", ".join(map(text, leads)))


def report_beamforming(power: Samples) -> None:
    pairs = ((power(v, codebook_size=d) for v in ("Nonlinear-aware", "SVD")) for d in power.sizes)
    report_range("nonlinear-aware over SVD", (decibels(*pair) for pair in pairs))


def main(store: Path, full: bool) -> None:
    warnings.filterwarnings("ignore", "the Taylor rectifier")
    reports = report_binary, report_continuous, *[report_codebooks] * 2, report_beamforming
    for (name, report), models in product(zip(FEWER, reports, strict=True), MODELS):
        overrides = MODELS[models] | ({} if full else FEWER[name])
        output = store / "paper" / f"{name}-{models}"
        power = Samples(hil.run_study(name, overrides=overrides, store=store, output=output))
        print(f"\n{name}, {models} models: {power.past_bound()} results past their bound")
        report(power)


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--full"]
    main(Path(folders[0] if folders else "hil-runs"), "--full" in sys.argv)
