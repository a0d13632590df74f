"""Answering a resumed plan from its run's stored readings, even if it now asks for others."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

from hil.runs.events import Measured
from hil.runs.loop import Loop
from hil.runs.replay import asked_for, same_setting
from hil.strategies.plan import Outcome, Plan, Request
from models.setting import Reading, Setting

# These readings stand for something in the result. Any others only teach the plan.
_OWN_MEANING = frozenset({"offset", "baseline", "verify", "final", "hold", "backoff"})


class StoredReadings:
    """The stored readings that a plan has yet to be told, by purpose.

    With another release or processor a plan may ask for other settings than it did. It is then
    given the next stored reading of the same purpose, since it learns from the setting that was
    measured. So none is taken twice, and no search reading passes for a baseline or a result.

    A user's function would take another setting's reading for its own, so an `exact` request is
    answered only by a reading of that very setting.
    """

    def __init__(self, stored: Iterable[Measured]) -> None:
        self.first_difference: int | None = None
        self._unused: defaultdict[str, deque[Measured]] = defaultdict(deque)
        self._by_coders: defaultdict[object, deque[Measured]] = defaultdict(deque)
        self._steps: deque[int] = deque()
        for measured in stored:
            if measured.step is not None:
                self._unused[measured.purpose].append(measured)
                self._steps.append(measured.step)

    def continued(self, plan: Plan, loop: Loop, going_live: Callable[[], None]) -> Plan:
        """`plan`, yielding only what the store cannot answer. `going_live` precedes the first."""
        budget, live = loop.budget, False
        loop.spent = self._steps[-1] + 1 if self._steps else 0
        with closing(plan):
            try:
                request = next(plan)
                while True:
                    loop.checkpoint()
                    reading = self._answer(request)
                    if reading is None:
                        if not live:
                            live = True
                            going_live()
                        # The plan cannot count readings that it was never told.
                        loop.budget = budget and budget + len(self._steps)
                        reading = yield request
                        self._steps.append(reading.index)
                    request = plan.send(replace(reading, index=self._steps.popleft()))
            except StopIteration as end:
                outcome: Outcome = end.value
                return outcome

    def _answer(self, request: Request) -> Reading | None:
        if not self._steps:
            return None
        if request.exact:
            return self._exact_answer(request)
        purposes = [request.purpose]
        if request.purpose not in _OWN_MEANING:
            purposes += sorted(self._unused, key=lambda purpose: purpose in _OWN_MEANING)
        for purpose in purposes:
            queue = self._unused[purpose]
            if queue and _serves(queue[0].reading, request):
                measured = queue.popleft()
                same = same_setting(request.setting, asked_for(measured))
                self._compare(measured.reading.index, same)
                return measured.reading
        self._compare(self._steps[0], False)
        return None

    def _exact_answer(self, request: Request) -> Reading | None:
        for measured in self._unused.pop(request.purpose, ()):
            self._by_coders[_coders(measured.reading.setting)].append(measured)
        alike = self._by_coders[_coders(request.setting)]
        for place, measured in enumerate(alike):
            same = same_setting(request.setting, asked_for(measured))
            if same and _serves(measured.reading, request):
                del alike[place]
                return measured.reading
        self._compare(self._steps[0], False)
        return None

    def _compare(self, index: int, same: bool) -> None:
        if not same and self.first_difference is None:
            self.first_difference = index


def _coders(setting: Setting) -> object:
    return setting.tx_coders, setting.rx_coders


def _serves(reading: Reading, request: Request) -> bool:
    # Our own plans learn from the voltages where an earlier release took no phasors.
    has_all = bool(reading.phasors) or not (request.phasors and request.exact)
    return has_all and reading.setting.muted == request.setting.muted
