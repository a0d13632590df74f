"""What is always in view: RF, the meter, the instruments, and what needs the operator."""

import math
import time

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content

from hil.tui.job_runner import JobRunner
from hil.tui.live import Message
from hil.tui.widgets.text import Line, plain
from models.files.formatting import watts
from models.files.units import format_quantity

# Longer shows a change of RF later; shorter takes processor time from the search.
_POLL_S = 0.1
# An older reading is shown with its age, and an older message only in the log. Shorter dims a slow
# meter and hides messages unread; longer passes old news off as current.
_STALE_S = 3.0
_SHOWN_S = {"note": 20.0, "warning": 60.0, "error": math.inf}
_RF = {"on": "● RF ON", "off": "○ RF off", "unknown": "? RF UNKNOWN"}
_LEVELS = {
    "note": ("", ""),
    "warning": ("Warning: ", "$text-warning"),
    "error": ("Error: ", "bold $text-error"),
}
_ACTIVITIES = {
    "connection": "connecting",
    "search": "searching",
    "manual": "manual control",
    "doctor": "doctor",
    "calibration": "calibrating",
    "campaign": "campaign",
}


class StatusBar(Vertical):
    def __init__(self, runner: JobRunner) -> None:
        super().__init__()
        self._runner = runner
        self._lines = {name: Line(id=name) for name in ("rf", "world", "doing", "meter", "health")}

    def compose(self) -> ComposeResult:
        *first, health = self._lines.values()
        yield Horizontal(*first, id="state")
        yield Horizontal(health, MuteButton(plain("space MUTE")), id="instruments")

    def on_mount(self) -> None:
        self._poll()
        self.set_interval(_POLL_S, self._poll)

    def _poll(self) -> None:
        runner, lines, rf = self._runner, self._lines, self._runner.rf
        world = "REAL BENCH"
        if runner.shown.simulated:
            world = "PART SIM." if runner.shown.has_hardware else "SIMULATED"
        lines["rf"].show(plain(_RF[rf]))
        if not lines["rf"].has_class(rf):
            lines["rf"].set_classes(rf)
        lines["world"].show(plain(world))
        lines["doing"].show(_doing(runner))
        lines["meter"].show(meter_text(runner, wide=self.size.width >= 120))
        health = [_health(name, problem) for name, problem in runner.health.items()]
        name = plain(
            runner.shown.path.name if runner.shown.path else "demo bench", "$foreground 70%"
        )
        lines["health"].show(Content("  ").join([*health, name]))


class MuteButton(Line):
    async def on_click(self) -> None:
        await self.run_action("app.mute")


def meter_text(runner: JobRunner, *, wide: bool) -> Content:
    """A reading that no longer describes the bench is marked as the last one, with its age."""
    if (last := runner.live.last) is None:
        return plain("DC: no reading yet", "$foreground 70%")
    volts, age_s = last.reading.volts, time.monotonic() - runner.live.last_s
    if len(volts) > (4 if wide else 1):
        voltage = f"max {format_quantity(max(volts), 'V')}"
    else:
        voltage = "  ".join(format_quantity(volt, "V") for volt in volts)
    values = f"{voltage}  {watts(last.p_dc_w)}"
    if age_s < _STALE_S and (runner.rf == "on" or (runner.job and last.reading.setting.muted)):
        return plain(f"DC {values}", "bold")
    unit, unit_s = ("s", 1) if age_s < 100 else ("min", 60) if age_s < 6000 else ("h", 3600)
    return plain(f"DC {values}, {age_s // unit_s:.0f} {unit} ago", "$foreground 70%")


def _doing(runner: JobRunner) -> Content:
    if (job := runner.job) is None:
        return plain("idle")
    if runner.closing:
        return plain("closing the bench", "bold")
    if runner.stopping:
        return plain("stopping", "bold")
    if runner.paused:
        return plain("PAUSED: p goes on", "bold $text-warning")
    return plain(_ACTIVITIES[job.kind])


def _health(name: str, problem: str | None) -> Content:
    if problem is None:
        return plain(f"? {name}", "$foreground 70%")
    return (
        plain(f"✗ {name} LOST", "bold $text-error")
        if problem
        else plain(f"✓ {name}", "$text-success")
    )


def message_text(message: Message) -> Content:
    prefix, style = _LEVELS[message.level]
    return plain(prefix + message.text, style)


class Polled(Line):
    """A line that follows the job runner by itself."""

    def __init__(self, runner: JobRunner) -> None:
        super().__init__()
        self.runner = runner

    def on_mount(self) -> None:
        self.poll()
        self.set_interval(_POLL_S, self.poll)

    def poll(self) -> None:
        raise NotImplementedError


class Alert(Polled):
    """Stays until the operator has dealt with it. A click presses the key that it names."""

    _key = ""
    _prompt: str | None = None

    def poll(self) -> None:
        runner, prompt, lost = self.runner, self.runner.prompt, self.runner.lost
        text = self._key = ""
        if runner.mute_failed:
            text = "Muting could not be confirmed. Switch the transmitter off by hand. "
        if prompt is not None:
            text, self._key = f"{text}Press g when this is done: {prompt}", "g"
        elif lost:
            name, problem = next(iter(lost.items()))
            remedy, self._key = (
                ("Trying to reconnect", "") if runner.job else ("Press c to reconnect", "c")
            )
            text += f"Lost: {', '.join(lost)}. {remedy}. ({name}: {problem})"
        if prompt is not None and prompt is not self._prompt:
            self.app.bell()
        self._prompt = prompt
        self.set_class(self._key == "g", "prompt")
        self.display = bool(text)
        self.show(plain(text.strip()))

    def on_click(self) -> None:
        if self._key:
            self.app.simulate_key(self._key)


class Notice(Polled):
    """The latest message. Notes and warnings fade; errors stay until the next message or job."""

    _message: Message | None = None

    def poll(self) -> None:
        message = self.runner.live.notice
        if message and time.time() - message.unix_time_s > _SHOWN_S[message.level]:
            message = None
        if message is not self._message:
            self._message = message
            self.show(message_text(message) if message else plain(""))

    async def on_click(self) -> None:
        await self.run_action("app.log")


class MessageLog(Polled):
    """Those of the present job, or of the last. The log pane has the earlier ones."""

    _latest: Message | None = None

    def poll(self) -> None:
        live = self.runner.live
        messages = [m for m in live.messages.copy() if m.unix_time_s >= live.job_began_s]
        if not messages:
            self.show(plain("Nothing yet.", "$foreground 70%"))
        elif messages[-1] is not self._latest:
            self._latest = messages[-1]
            self.show(Content("\n").join(map(stamped, reversed(messages))))


def stamped(message: Message, *, precise: bool = False) -> Content:
    clock = time.strftime("%H:%M:%S", time.localtime(message.unix_time_s))
    fraction = f".{int(message.unix_time_s % 1 * 1000):03}" * precise
    return plain(f"{clock}{fraction} ", "$foreground 70%") + message_text(message)
