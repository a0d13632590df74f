"""Working through tasks in batches, and saving each batch as it ends."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from hil.optimize.interrupts import unmasked_interrupts
from hil.source import SOURCE_DIGEST
from hil.studies.answers import Answers
from hil.studies.schema import MAX_TRIALS
from hil.studies.tasks import Computation
from hil.studies.workers import Workers, cluster_workers, local_workers
from models.errors import InputError

# The work in one batch. Less spends more on sending and saving; more loses more to an interrupt,
# and shares out less evenly.
_BATCH_S = 0.5
# Less work than this is over before new processes have started.
_WORTH_PROCESSES_S = 3.0


@dataclass(frozen=True)
class Progress:
    """Counts of channels solved and codebooks designed. `reused` of `done` were already stored."""

    done: int
    total: int
    reused: int
    time_left_s: float | None


@dataclass(frozen=True)
class Resources:
    """Where work is done, and who is told of it."""

    workers: int | None = None
    scheduler: str | None = None
    on_progress: Callable[[Progress], None] | None = None


@dataclass(frozen=True)
class _Batch:
    task: Computation
    numbers: list[int]

    @property
    def cost_s(self) -> float:
        return self.task.cost_s * len(self.numbers)


def distinct(tasks: Iterable[Computation]) -> list[Computation]:
    """The tasks and all that they need. Of those with one key, the longest stands for all."""
    longest: dict[str, Computation] = {}
    for task in (link for last in tasks for link in _chain(last)):
        if task.key not in longest or task.count > longest[task.key].count:
            longest[task.key] = task
    if sum(task.count for task in longest.values()) > MAX_TRIALS:
        raise InputError(f"that is more than the limit of {MAX_TRIALS:,} channels to solve in all")
    return list(longest.values())


def complete(tasks: Sequence[Computation], answers: Answers, resources: Resources) -> Progress:
    """Compute and store whatever answers of `distinct` tasks are missing."""
    batches = [batch for task in tasks for batch in _missing(task, answers)]
    meter = _ProgressCounter(sum(task.count for task in tasks), batches, resources.on_progress)
    if not batches:
        return meter.progress
    if resources.scheduler is not None:
        opened = cluster_workers(resources.scheduler, warnings.warn)
    else:
        brief = sum(batch.cost_s for batch in batches) < _WORTH_PROCESSES_S
        opened = local_workers(resources.workers or (1 if brief else None), len(batches))
    # Points advance together, so the pace so far is a fair guide to the rest.
    batches.sort(key=lambda batch: (batch.numbers[0] / batch.task.count, -batch.cost_s))
    with opened as workers, unmasked_interrupts():
        for depth in range(1, 4):
            stage = deque(b for b in batches if len(list(_chain(b.task))) == depth)
            _work(stage, workers, answers, meter)
    return meter.progress


def answer_batch(
    source: str, task: Computation, numbers: list[int], needed: list[Any]
) -> list[Any]:
    """What a worker runs."""
    if source != SOURCE_DIGEST:
        raise InputError(
            f"a worker has other code of pixel-wpt-hil ({SOURCE_DIGEST}) than this process "
            f"({source}): install the same everywhere, and start both again"
        )
    threadpool_limits(1)  # Sums would round differently on several threads.
    return [task.answer(number, needed) for number in numbers]


def _work(
    stage: deque[_Batch], workers: Workers, answers: Answers, meter: "_ProgressCounter"
) -> None:
    running: dict[Future[Any], _Batch] = {}
    while stage or running:
        while stage and len(running) < workers.window:
            batch = stage.popleft()
            needs = batch.task.needs
            needed = answers.read(needs.key, needs.count) if needs else []
            running[
                workers.submit(answer_batch, SOURCE_DIGEST, batch.task, batch.numbers, needed)
            ] = batch
        # Without a time limit, Windows would hold Ctrl-C back.
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            batch = running.pop(future)
            answers.write(batch.task.key, dict(zip(batch.numbers, future.result(), strict=True)))
            meter.advance(batch)


def _chain(task: Computation | None) -> Iterator[Computation]:
    while task is not None:
        yield task
        task = task.needs


def _missing(task: Computation, answers: Answers) -> list[_Batch]:
    numbers = sorted(set(range(task.count)) - answers.numbers(task.key))
    size = max(round(_BATCH_S / task.cost_s), 1)
    return [_Batch(task, numbers[first : first + size]) for first in range(0, len(numbers), size)]


class _ProgressCounter:
    def __init__(
        self, total: int, batches: list[_Batch], listener: Callable[[Progress], None] | None
    ) -> None:
        reused = total - sum(len(batch.numbers) for batch in batches)
        self._listener, self._started_s = listener, time.monotonic()
        self._spent, self._left = 0.0, sum(batch.cost_s for batch in batches)
        self._tell(Progress(reused, total, reused, None))

    def advance(self, batch: _Batch) -> None:
        self._spent, self._left = self._spent + batch.cost_s, max(self._left - batch.cost_s, 0.0)
        left_s = (time.monotonic() - self._started_s) * self._left / self._spent
        last = self.progress
        self._tell(Progress(last.done + len(batch.numbers), last.total, last.reused, left_s))

    def _tell(self, progress: Progress) -> None:
        self.progress = progress
        if self._listener is not None:
            self._listener(progress)
