"""Running one job on the bench at a time, with a mute that waits for none of them."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Literal, TypeAlias, TypeVar

from drivers.errors import BenchFault, RfStateUnknown
from hil.bench import Bench, BenchSpec, load_bench
from hil.bench.model import BenchModel, bench_model
from hil.bench.safe import make_safe
from hil.runs.control import Control, Stopped
from hil.tui.live import Live
from hil.tui.manual_setting import ManualSetting
from models.errors import InputError

Kind: TypeAlias = Literal["connection", "search", "manual", "doctor", "calibration", "campaign"]
Rf: TypeAlias = Literal["on", "off", "unknown"]

_Value = TypeVar("_Value")

# How soon a campaign notices the operator's answer. Shorter wakes more often.
_POLL_S = 0.05


@dataclass(frozen=True)
class Job:
    """`work` runs on a thread of its own. A job that is not `pausable` ends when it is muted."""

    kind: Kind
    work: Callable[["JobRunner", Control], None]
    pausable: bool = True


class _ObservedControl(Control):
    def __init__(self, opened: Callable[[Bench], None]) -> None:
        super().__init__()
        self._opened = opened

    @contextmanager
    def attached(self, bench: Bench) -> Iterator[None]:
        self._opened(bench)
        with super().attached(bench):
            yield


class JobRunner:
    """Every method returns at once: what talks to a radio is queued for the muting thread.

    `spec` is the bench that was asked for, read again for each job. `shown` is the one that was
    last opened, which for a campaign or a resumed run may be another. `cut_short` is the kind and
    id of work that a lost instrument ended.
    """

    def __init__(self, spec: BenchSpec, store: Path, seed: int = 0) -> None:
        self.spec = self.shown = spec
        self.store, self.seed = store, seed
        self.model, self.manual_setting = BenchModel(spec.link), ManualSetting(spec)
        self.live = Live(store)
        self.job: Job | None = None
        self.paused = self.stopping = self.closing = False
        self.prompt: str | None = None
        self.cut_short: tuple[Kind, str] | None = None
        self._mute_failed = self._commands_done = False
        self._spaces_read = self._spaces_handled = 0
        self._control: Control | None = None
        self._bench: Bench | None = None
        self._problems: dict[str, str] = {}
        self._silent = not _real_radios(spec)
        self._commands: SimpleQueue[Callable[[], object]] = SimpleQueue()
        threading.Thread(target=self._run_commands, name="mute", daemon=True).start()

    @property
    def rf(self) -> Rf:
        """Off only if every radio has confirmed it."""
        if (bench := self._bench) is None:
            return "off" if self._silent else "unknown"
        if any(bench.spec.duties[name].tx_channels for name in bench.problems):
            return "unknown"
        return "on" if bench.rf_on else "off"

    @property
    def mute_failed(self) -> bool:
        return self._mute_failed and self.rf == "unknown"

    @property
    def may_radiate(self) -> bool:
        """Whether a radio that this runner opened has yet to confirm that it is muted."""
        return self.mute_failed or (self._bench is not None and self.rf != "off")

    @property
    def closed(self) -> bool:
        return self._commands_done and self.job is None

    @property
    def health(self) -> dict[str, str | None]:
        """For each instrument its problem, "" if it answers, or None if it has not been asked."""
        if (bench := self._bench) is None:
            return {name: self._problems.get(name) for name in self.shown.duties}
        return {**dict.fromkeys(bench.spec.duties, ""), **bench.problems}

    @property
    def lost(self) -> dict[str, str]:
        return {name: problem for name, problem in self.health.items() if problem}

    def start(self, job: Job) -> bool:
        """False, with a message, if another job has the bench."""
        if self.closing or not self.free():
            return False
        self.paused = self.stopping = False
        self._control = control = _ObservedControl(self._opened)
        self.job, self.live.run, self.live.notice = job, None, None
        self.live.job_began_s = time.time()
        if self._space_ahead:
            self._cut_rf()
        # Behind any mute that is still under way, which would otherwise cut into the new job.
        self._commands.put(
            threading.Thread(target=self._work, args=(job, control), name="job", daemon=True).start
        )
        return True

    def free(self) -> bool:
        if (job := self.job) is not None:
            self.live.refuse(f"The bench is busy ({job.kind}): wait, or press s to stop.")
        return job is None

    def space_read(self) -> None:
        """The urgent half of `mute`, for the thread that reads the keyboard.

        Until `space_handled`, no earlier key that the screen has yet to act on can turn RF on.
        """
        self._spaces_read += 1
        self._cut_rf()

    def space_handled(self) -> None:
        self._spaces_handled = min(self._spaces_handled + 1, self._spaces_read)

    def mute(self, *, whoever_holds_it: bool = False) -> None:
        """Pause this runner's job. With none, `whoever_holds_it` does what `hil safe` does."""
        if (job := self.job) is not None:
            self._cut_rf()
            self.paused, self.stopping = job.pausable, self.stopping or not job.pausable
            self.live.break_pace()
        elif whoever_holds_it:
            self._commands.put(self._make_safe)

    def resume(self) -> None:
        if self.paused and self._control is not None and not self._space_ahead:
            self.paused = False
            self.live.clear_refusal()
            self.live.break_pace()
            self._commands.put(self._control.resume)

    def stop(self) -> None:
        if self.job is not None and self._control is not None:
            self.stopping = True
            self._commands.put(self._control.stop)

    def close(self) -> None:
        """Stop, and take no more jobs. A radio that could not be muted is tried once more."""
        if not self.closing:
            self.closing = True
            self.stop()
            if self.job is None and self.mute_failed:
                self._commands.put(self._make_safe)
            self._commands.put(lambda: setattr(self, "_commands_done", True))

    def ask(self, prompt: str) -> None:
        """For a campaign's thread: hold until `answer`."""
        self.prompt = prompt
        try:
            while self.prompt is not None and (control := self._control) is not None:
                control.sleep(_POLL_S)
                if control.stopped:
                    raise Stopped("stopped by the operator")
        finally:
            self.prompt = None

    def answer(self) -> None:
        self.prompt = None

    async def attempt(self, task: Callable[[], _Value]) -> _Value | None:
        """Do file work away from the screen's thread. If it fails, say why and give None."""
        try:
            return await asyncio.to_thread(task)
        except Exception as error:
            self.live.say(explain(error), "error")
            return None

    def reload(self) -> BenchSpec:
        """For a job's thread: the bench as its file is now, so that edited limits hold."""
        spec = self.spec if self.spec.path is None else load_bench(self.spec.path)
        self.spec, self.model, self.manual_setting = (
            spec,
            bench_model(spec),
            self.manual_setting.rebased(spec),
        )
        self._show(spec)
        return spec

    def found(self, name: str, problem: str) -> None:
        """For a job's thread: what came of connecting one instrument, which also mutes it."""
        self._problems = self._problems | {name: problem}
        if name in (radios := _real_radios(self.shown)):
            self._silent = all(self._problems.get(radio) == "" for radio in radios)
            self._mute_failed &= not self._silent

    @property
    def _space_ahead(self) -> bool:
        return self._spaces_read > self._spaces_handled

    def _cut_rf(self) -> None:
        if (job := self.job) is not None and (control := self._control) is not None:
            self._commands.put(control.pause if job.pausable else control.stop)

    def _show(self, spec: BenchSpec) -> None:
        if spec.path != self.shown.path or spec.text != self.shown.text:
            self._problems, self._silent, self.live.last = {}, not _real_radios(spec), None
        self.shown = spec

    def _opened(self, bench: Bench) -> None:
        self._show(bench.spec)
        self._bench, self._mute_failed = bench, False

    def _run_commands(self) -> None:
        while True:
            try:
                self._commands.get()()
            except Exception as error:
                self._failed(error)

    def _make_safe(self) -> None:
        if self.shown.path is not None and _real_radios(self.shown):
            make_safe(self.shown.path)
        self._silent, self._mute_failed = True, False
        self.live.say("The radios are muted.")

    def _work(self, job: Job, control: Control) -> None:
        failure: Exception | None = None
        try:
            job.work(self, control)
        except Stopped:
            self.live.say(f"Stopped ({job.kind}). Every reading is stored.")
        except Exception as error:
            failure = error
        finally:
            if (bench := self._bench) is not None:
                self._problems = dict.fromkeys(bench.spec.duties, "") | bench.problems
                self._silent, self._mute_failed, self._bench = not bench.rf_on, bench.rf_on, None
            if failure is not None:
                self._failed(failure)
                self._blame(job, failure)
            self.paused = self.stopping = False
            self.job = None
            self.live.clear_refusal()
            self.live.changes += 1

    def _failed(self, error: Exception) -> None:
        if isinstance(error, RfStateUnknown):
            self._silent, self._mute_failed = False, True
        logging.getLogger(__name__).error("%s", explain(error))
        self.live.say(explain(error), "error")

    def _blame(self, job: Job, error: Exception) -> None:
        """A bench that would not open has no `problems`, but its fault begins with a name."""
        for name in self.shown.duties:
            if isinstance(error, BenchFault) and str(error).startswith((f"{name}: ", f"{name} (")):
                self.found(name, self._problems.get(name) or str(error).removeprefix(f"{name}: "))
        run, point = self.live.run, self.live.point
        if self.lost and job.kind == "search" and run is not None:
            self.cut_short = job.kind, run.started.run_id
        elif self.lost and job.kind == "campaign" and point is not None:
            self.cut_short = job.kind, point.campaign_id


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    expected = isinstance(error, InputError | BenchFault | OSError)
    text = str(error) if expected else f"unexpected {type(error).__name__}: {error}"
    return " ".join([text, *getattr(error, "__notes__", ())])


def _real_radios(spec: BenchSpec) -> list[str]:
    wired = (name for name, duty in spec.duties.items() if duty.tx_channels)
    return [name for name in wired if not spec.instruments[name].simulated]
