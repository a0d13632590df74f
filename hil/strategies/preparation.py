"""What a strategy will ask of each antenna's model, to be worked out before RF is on."""

from collections.abc import Callable, Iterator
from functools import partial

from hil.optimize.pool import best_gain_coder, stock_pool
from hil.strategies.coder_sweeps import _POOL_EFFORT
from hil.strategies.learner import stock_effort
from models.link import Link

_WITHOUT_POOLS = ("surrogate", "sebo", "codebook", "random")


def preparations(link: Link, strategy: str | None, tracks: bool) -> Iterator[Callable[[], object]]:
    """Calls that fill the caches of `hil.optimize.pool`. No `strategy` means a calibration."""
    for model in dict.fromkeys(model for model in link.antennas if model.switch_count):
        yield partial(best_gain_coder, model)
        for effort in _pool_efforts(link, strategy, tracks):
            yield partial(stock_pool, model, effort)


def _pool_efforts(link: Link, strategy: str | None, tracks: bool) -> list[float]:
    if strategy is None:
        return [_POOL_EFFORT]
    if strategy in _WITHOUT_POOLS:
        return []
    if strategy == "adaptive":
        return [_POOL_EFFORT, stock_effort(link)]
    # A user's function needs the plain pool for `random_pilot` and `optimize`.
    return [_POOL_EFFORT, 1.0, *[stock_effort(link)] * tracks]
