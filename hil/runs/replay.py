"""Feeding a plan its stored readings, to check that it makes the same decisions again."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from hil.runs.events import Measured, ignore
from hil.runs.own_strategy import Function, Strategy, strategy_again
from hil.runs.search import plan_for
from hil.runs.session import software
from hil.runs.start import stored_start
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import RunRecord, setting_from_json
from hil.runs.stored_model import stored_link
from hil.strategies.plan import Outcome, Request
from models.errors import InputError
from models.setting import Setting

# Forgives rounding that differs between machines, and is far below one step of a 12-bit converter.
_WEIGHT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Replay:
    """How many of a run's `decisions`, its final choice included, came out the same again.

    `first_difference` is the reading at which one first did not.
    """

    run_id: str
    decisions: int
    matching: int
    first_difference: int | None
    software_changes: tuple[str, ...]

    @property
    def reproduced(self) -> bool:
        return self.matching == self.decisions

    def sentence(self) -> str:
        if self.reproduced:
            return f"Run {self.run_id}: all {self.decisions} decisions were reproduced."
        cause = "; ".join(self.software_changes) or "another processor can round differently"
        return (
            f"Run {self.run_id}: {self.matching} of {self.decisions} decisions were reproduced. "
            f"The first difference is at reading {self.first_difference} ({cause})."
        )


def replay_run(
    run: str = "last",
    *,
    strategy: Strategy | None = None,
    accept_changes: bool = False,
    store: PathLike = DEFAULT_STORE,
) -> Replay:
    """Run the strategy again on the stored readings and compare each setting that it asks for.

    A user's file is run again, from `strategy` if it has moved, and if it has changed then only
    with `accept_changes`.
    """
    with Store(store) as opened, threadpool_limits(1):
        record = opened.find(run)
        require_search(record, "replayed")
        own, edits = strategy_again(record, strategy, accept_changes)
        decisions, matching, first_difference = 0, 0, None
        for index, same in _comparisons(opened, record, own.load() if own else None):
            decisions, matching = decisions + 1, matching + same
            if not same and first_difference is None:
                first_difference = index
    causes = [*edits, *software_changes(record)]
    if own and not causes and matching < decisions:
        causes = [f"{own.name} may draw random numbers from elsewhere than trial.rng"]
    return Replay(record.run_id, decisions, matching, first_difference, tuple(causes))


def require_search(run: RunRecord, verb: str) -> None:
    if run.header.kind != "run":
        raise InputError(f"{run.run_id} is a {run.header.kind} run: only a search can be {verb}")


def software_changes(run: RunRecord) -> tuple[str, ...]:
    """The code that takes part in decisions and is not the run's.

    It never stops a resume: an upgrade is hard to undo, and each decision is checked again anyway.
    """
    before, now = run.provenance.software, software()
    same_version = before.get("pixel-wpt-hil") == now["pixel-wpt-hil"]
    ours = "pixel-wpt-hil source" if same_version else "pixel-wpt-hil"
    return tuple(
        f"{name} was {before.get(name, 'not recorded')} and is now {now.get(name)}"
        for name in (ours, "numpy", "scipy", "numba")
        if before.get(name) != now.get(name)
    )


def _comparisons(
    store: Store, run: RunRecord, function: Function | None
) -> Iterator[tuple[int, bool]]:
    link, start = stored_link(store, run), stored_start(store, run)
    with closing(plan_for(run.header, link, ignore, function, start)) as plan:
        wish: Request | Outcome = next(plan)
        for measured in store.readings(run):
            if measured.step is None:
                continue
            same = isinstance(wish, Request) and same_setting(wish.setting, asked_for(measured))
            yield measured.reading.index, same
            if isinstance(wish, Request):
                try:
                    wish = plan.send(replace(measured.reading, index=measured.step))
                except StopIteration as end:
                    wish = end.value
    if run.result:
        chosen = setting_from_json(run.result["setting"])
        yield run.readings, isinstance(wish, Outcome) and same_setting(wish.setting, chosen)


def asked_for(measured: Measured) -> Setting:
    return measured.requested or measured.reading.setting


def same_setting(one: Setting, other: Setting) -> bool:
    """Equal but for rounding in the weights."""
    first, second = ([*s.tx_weights, *s.rx_weights, s.backoff_db] for s in (one, other))
    return (
        (one.tx_coders, one.rx_coders) == (other.tx_coders, other.rx_coders)
        and len(first) == len(second)
        and np.allclose(first, second, rtol=0, atol=_WEIGHT_TOLERANCE)
    )
