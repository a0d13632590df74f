"""How searches fare when `max_dc_voltage` lies below what they would reach.

    python benchmarks/back_off.py [--seeds 5] [--first-seed 0]

Each strategy searches the simulated demo bench once with no limit in reach. It then searches the
same world with the limit at half of the highest voltage that it reached, where a search that did
not back off would trip. Both final settings are judged by the simulator's truth at full power.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import hil
from hil.bench import parse_bench
from hil.runs.scoring import truth_of

STRATEGIES = ("adaptive", "pilots", "codebook", "surrogate", "sebo", "random")


def search(text, limit_v, **options):
    """The highest voltage, and the true DC power of the result or None after a trip."""
    peaks_v, true_w = [], []

    def listen(event):
        if isinstance(event, hil.Measured):
            peaks_v.append(max(event.reading.volts))

    def score(bench, setting, *_):
        truth, full = truth_of(bench), replace(setting, backoff_db=0.0)
        true_w.append(truth.link.dc_power_w(truth.channel, full, truth.power_w))
        return {}

    spec = parse_bench(text.replace('"2 V"', repr(limit_v)), Path())
    with tempfile.TemporaryDirectory() as store, mock.patch("hil.runs.search.score", score):
        try:
            hil.run(spec, store=store, on_event=listen, **options)
        except hil.SafetyTrip:
            return max(peaks_v), None
    return max(peaks_v), true_w[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=250)
    parser.add_argument("--power", default="-15 dBm")
    options = parser.parse_args()
    text = hil.demo_bench().text.replace("-30 dBm", options.power)
    for strategy in STRATEGIES:
        shares, peaks = [], []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            same = {"strategy": strategy, "budget": options.budget, "seed": seed}
            peak_v, free_w = search(text, 50.0, **same)
            held_v, held_w = search(text, peak_v / 2, **same)
            if held_w is not None:
                shares.append(held_w / free_w)
                peaks.append(held_v / (peak_v / 2))
        print(
            f"{strategy:10} {options.seeds - len(shares)} of {options.seeds} tripped; the others' "
            f"settings give {np.mean(shares):.0%} of the free search's power "
            f"({min(shares):.0%} to {max(shares):.0%}), and reached {min(peaks):.0%} to "
            f"{max(peaks):.0%} of the limit",
            flush=True,
        )


if __name__ == "__main__":
    main()
