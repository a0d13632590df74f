"""Scoring a finished simulated run: the one place where the controller sees the true channel."""

import numpy as np

from hil.bench import Bench
from hil.optimize.solve import optimize_link
from models.setting import Setting
from sims.world import Truth, World

# With the world's seed, this names a random stream that is independent of the world's own.
_STREAM = 7002


def truth_of(bench: Bench) -> Truth | None:
    """The simulator's own link and channel; None unless it gave every voltage."""
    spec, world = bench.spec, bench.world
    if not isinstance(world, World) or any(o.meter not in spec.twins for o in spec.wiring.outputs):
        return None
    return world.truth(spec.tx_gain_db, spec.active_tx, spec.active_rx)


def score(
    bench: Bench, setting: Setting, world_seed: int, backoff_db: float = 0.0
) -> dict[str, float]:
    """What the truth adds to the result of a run that chose `setting`.

    The optimum is that at `backoff_db`, to which the voltage limit held the run.
    """
    if (truth := truth_of(bench)) is None:
        return {}
    rng = np.random.default_rng([world_seed, _STREAM])
    allowed_w = truth.power_w * 10 ** (-backoff_db / 10)
    best = optimize_link(truth.link, truth.channel, allowed_w, rng=rng)
    # The search is no bound, and now and then a run finds a better setting than it does.
    found_w = truth.link.dc_power_w(truth.channel, setting, truth.power_w)
    return {"optimum_p_dc_w": max(best.p_dc_w, found_w)}
