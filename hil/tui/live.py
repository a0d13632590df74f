"""What the screen shows, folded from the loop's events on the loop's own thread."""

import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from hil.campaigns.events import CampaignEnded, CampaignEvent, PointEnded, PointStarted
from hil.doctor import Check
from hil.runs.events import Ended, Measured, Started, Status, Warned
from hil.runs.result import Result
from hil.runs.store import Store
from hil.tui.trace import Trace

Level: TypeAlias = Literal["note", "warning", "error"]

# Older messages are dropped, so that a long campaign's memory and drawing stay bounded.
MOST_MESSAGES = 200
# The pace is taken over about this many readings. More is steadier, but slower to follow a change.
_PACE_READINGS = 50


@dataclass(frozen=True, eq=False)
class Message:
    level: Level
    text: str
    unix_time_s: float = field(default_factory=time.time)


@dataclass
class RunProgress:
    """One run. `spent` is its place in the budget."""

    started: Started
    trace: Trace = field(default_factory=Trace)
    status: Status = "running"
    purpose: str = "starting"
    tracking: bool = False
    spent: int = 0
    result: Result | None = None
    gaps_s: tuple[float, ...] = ()

    @property
    def time_left_s(self) -> float | None:
        """At the pace of the latest readings, and at most, since a search may end early."""
        if not self.gaps_s or self.started.budget is None or self.tracking:
            return None
        return max(self.started.budget - self.spent, 0) * sum(self.gaps_s) / len(self.gaps_s)


class Live:
    """The screen polls this, so no number of events can queue up in front of a key.

    `changes` counts what has happened to the store's lists of runs and points.
    """

    def __init__(self, store: Path) -> None:
        self._store = store
        self.messages: deque[Message] = deque(maxlen=MOST_MESSAGES)
        self.notice: Message | None = None
        self._refusal: Message | None = None
        self.job_began_s = 0.0  # Unix time. What was said before that is about earlier work.
        self.last: Measured | None = None
        self.last_s = 0.0
        self.run: RunProgress | None = None
        self.search: RunProgress | None = None
        self.manual: RunProgress | None = None
        self.calibration: RunProgress | None = None
        self.checks: tuple[Check, ...] = ()
        self.findings: tuple[tuple[str, str], ...] = ()
        self.point: PointStarted | None = None
        self.changes = 0
        self._paced, self._stirred_s = False, 0.0

    @property
    def quiet_s(self) -> float:
        """Since the latest reading, or since the run began or went on."""
        return time.monotonic() - max(self.last_s, self._stirred_s)

    def say(self, text: str, level: Level = "note") -> None:
        self.notice = message = Message(level, text)
        self.messages.append(message)

    def refuse(self, text: str) -> None:
        """Why a key did nothing. It is news only until `clear_refusal`, and not for the log."""
        self.notice = self._refusal = Message("warning", text)

    def clear_refusal(self) -> None:
        if self.notice is self._refusal:
            self.notice = None

    def break_pace(self) -> None:
        """The time until the next reading includes a pause, so it says nothing of the pace."""
        self._paced, self._stirred_s = False, time.monotonic()

    def listen(self, event: CampaignEvent) -> None:
        match event:
            case Measured() if self.run is not None:
                self._measured(self.run, event)
            case Started():
                self._started(event)
            case Warned():
                self.say(event.message, "warning")
            case Ended() if self.run is not None:
                self.run.status = event.status
            case PointStarted():
                self.point, self.run = event, None
            case PointEnded(status="failed"):
                self.say(f"{event.point.label} failed: {event.summary}", "warning")
        if isinstance(event, Started | Ended | PointStarted | PointEnded | CampaignEnded):
            self.changes += 1

    def _started(self, event: Started) -> None:
        self.run = run = RunProgress(event)
        self.break_pace()
        if event.strategy == "manual":
            self.manual = run
        elif event.strategy == "calibrate":
            self.calibration = run
        elif event.budget is not None:
            self.search = run
        if event.readings:
            with Store(self._store) as store:
                for measured in store.readings(store.find(event.run_id)):
                    run.trace.add(measured)
                    run.spent = run.spent if measured.step is None else measured.step + 1

    def _measured(self, run: RunProgress, event: Measured) -> None:
        now_s = time.monotonic()
        if self._paced:
            run.gaps_s = (*run.gaps_s[-_PACE_READINGS:], now_s - self.last_s)
        self.last, self.last_s, self._paced = event, now_s, True
        run.trace.add(event)
        run.purpose, run.tracking = event.purpose, event.tracking
        if event.step is not None:
            run.spent = event.step + 1
