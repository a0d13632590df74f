"""Bring-up by hand: switches, gain and phase, with the meter beside them."""

from collections.abc import Callable, Iterator
from typing import ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical

from hil.runs.store import Store
from hil.runs.store.record import RunRecord, ratio_db
from hil.tui import jobs
from hil.tui.dialogs import Field, Form, Menu
from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.stored import load_best, run_row
from hil.tui.widgets.antenna_card import AntennaCard, antenna_name, weight_text
from hil.tui.widgets.fields import typed_path
from hil.tui.widgets.power_plot import StripChart
from hil.tui.widgets.readout import Readout
from hil.tui.widgets.switch_grid import SwitchGrid, legend
from hil.tui.widgets.text import Line, plain
from models.coder import to_bits
from models.errors import InputError
from models.files.codebook_file import Codebook, bundled_codebook, load_codebook
from models.files.formatting import decibels, watts
from models.files.units import format_impedance, format_quantity, parse_quantity

# For one key press. Smaller steps tune more finely, and take more presses.
GAIN_STEP_DB, PHASE_STEP_DEG = 1.0, 15.0
# Runs offered to start from, and recent runs searched for them. More reach further back, and open
# the dialog more slowly.
_OFFERED_RUNS, _SEARCHED_RUNS = 50, 1000


class ManualPane(Pane):
    ID, TITLE, START = "manual", "Manual", "RF on"
    ABOUT = (
        "Arrows move over the switches; Enter or a click toggles one. With more states, or "
        "varactors, Enter steps up, d steps down and v sets a value. Changes reach the bench only "
        "after r, within its limits, and every reading is stored as a run."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("a", "next_antenna", "Next antenna", show=False),
        Binding("minus", f"gain(-{GAIN_STEP_DB})", "Gain down", show=False),
        Binding("plus,equals_sign", f"gain({GAIN_STEP_DB})", "Gain up", show=False),
        Binding("comma", f"phase(-{PHASE_STEP_DEG})", f"-{PHASE_STEP_DEG:g}°", show=False),
        Binding("full_stop", f"phase({PHASE_STEP_DEG})", f"+{PHASE_STEP_DEG:g}°", show=False),
        Binding("d", "step_port(-1)", show=False),
        Binding("v", "value", show=False),
        Binding("x", "transmitter", "TX off/on", show=False),
        Binding("k", "codeword", "Codeword", show=False),
        Binding("left_square_bracket", "step_codeword(-1)", "Word before", show=False),
        Binding("right_square_bracket", "step_codeword(1)", "Next word", show=False),
        Binding("b", "best", "A run's best", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._card, self._readout = AntennaCard(editable=True), Readout()
        self._facts = Line(id="facts")
        self._plot = StripChart("Press r to turn RF on and read the meter.")
        self._codebook = ""
        self._legend: object = None
        self._before_w: float | None = None

    def compose(self) -> ComposeResult:
        yield self.keys()
        with Horizontal(id="bring-up"):
            yield self._card
            with Vertical(classes="framed", id="dial") as frame:
                frame.border_title = "Meter"
                yield self._readout
                yield self._facts
        with Vertical(classes="framed", id="strip") as frame:
            frame.border_title = "DC power of the latest readings"
            yield self._plot

    def opened(self) -> None:
        self.screen.set_focus(self._card.grid)

    def on_focus(self) -> None:
        self.opened()

    def start(self) -> None:
        self._before_w = None
        self.runner.start(jobs.manual())

    def on_switch_grid_toggled(self, event: SwitchGrid.Toggled) -> None:
        self._edit(lambda: self.runner.manual_setting.step_port(event.switch, 1))

    def action_step_port(self, step: int) -> None:
        if self.runner.manual_setting.coder:
            self._edit(lambda: self.runner.manual_setting.step_port(self._card.grid.cursor, step))

    @work
    async def action_value(self) -> None:
        manual_setting, port = self.runner.manual_setting, self._card.grid.cursor
        load = manual_setting.model.load
        unit, (lowest, highest) = load.words.unit, load.control_range
        if manual_setting.coder:
            entry = Field(load.words.control.capitalize(), "", f"{lowest:g} to {highest:g} {unit}")
            form = Form(
                self.runner, f"Set port {port}", [entry], lambda text: parse_quantity(text, unit)
            )
            if (value := await self.app.push_screen_wait(form)) is not None:
                self._edit(lambda: manual_setting.set_port(port, value))

    def action_next_antenna(self) -> None:
        self.runner.manual_setting.choose(self.runner.manual_setting.antenna + 1)
        self.update_view()

    def action_gain(self, step_db: float) -> None:
        self._edit(lambda: self.runner.manual_setting.step_gain(step_db))

    def action_phase(self, step_deg: float) -> None:
        self._edit(lambda: self.runner.manual_setting.step_phase(step_deg))

    def action_transmitter(self) -> None:
        self._edit(self.runner.manual_setting.toggle_transmitter)

    def action_step_codeword(self, step: int) -> None:
        self._edit(lambda: self.runner.manual_setting.step_codeword(step))

    @work
    async def action_codeword(self) -> None:
        manual_setting = self.runner.manual_setting

        def parse(word: str, file: str) -> tuple[Codebook, int] | str:
            if not manual_setting.model.load.on_off:
                return manual_setting.model.canonical(word.replace(",", " "))
            bits = "".join(word.split()).removeprefix("b")  # as in an exported CSV file
            if not bits.isdecimal():
                raise InputError("give a codeword's number, or a coder as 0s and 1s")
            if len(bits) > 4 or (len(bits) == len(manual_setting.coder) and not bits.strip("01")):
                to_bits(bits, len(manual_setting.coder))
                return bits
            codebook = load_codebook(typed_path(file)) if file else bundled_codebook()
            manual_setting.check_codeword(codebook, int(bits))
            self._codebook = file
            return codebook, int(bits)

        ports, switched = manual_setting.model.switch_count, manual_setting.model.load.on_off
        hint = f"its number from 0, or {ports} bits" if switched else f"{ports} values, as 1,0.5,3"
        entries = (
            Field("Codeword", "", hint),
            Field("Codebook", self._codebook, "a file; the bundled codebook if empty", path=True),
        )
        title = f"Load a codeword into {antenna_name(manual_setting.spec, manual_setting.antenna)}"
        chosen = await self.app.push_screen_wait(Form(self.runner, title, entries, parse))
        if isinstance(chosen, str):
            self._edit(lambda: manual_setting.set_coder(chosen))
        elif chosen is not None:
            self._edit(lambda: manual_setting.load_codeword(*chosen))

    @work
    async def action_best(self) -> None:
        runner = self.runner

        def fitting() -> list[RunRecord]:
            with Store(runner.store) as store:
                runs = store.runs(_SEARCHED_RUNS)[::-1]
            searches = [
                r for r in runs if r.header.kind in ("run", "manual", "measure") and r.readings
            ]
            if not (found := list(filter(runner.manual_setting.fits, searches))[:_OFFERED_RUNS]):
                raise InputError(f"{runner.store} has no earlier run with these antennas")
            return found

        if runs := await runner.attempt(fitting):
            lines = ["{}  {:<11} {:<9} {:>7} {:>8} {:>9} {}".format(*run_row(run)) for run in runs]
            menu = Menu(runner, "Load the best setting of a run", lines)
            if (number := await self.app.push_screen_wait(menu)) is not None:
                self._before_w = self._power_w()
                await load_best(runner, runs[number])

    def update_view(self) -> None:
        runner, manual_setting = self.runner, self.runner.manual_setting
        link = runner.model.link if manual_setting.spec is runner.spec else manual_setting.spec.link
        self._card.show(manual_setting.spec, link, manual_setting.antenna, manual_setting.setting)
        if (key := legend([manual_setting.model.load])) != self._legend:
            self._legend = self._card.border_subtitle = key
        self._readout.show(watts(self._power_w()))
        self._facts.show(plain("\n".join(f"{k:<8}{v}" for k, v in self._described())))
        if runner.live.manual is not None:
            self._plot.show([runner.live.manual.trace])

    def _edit(self, change: Callable[[], None]) -> None:
        try:
            power_w = self._power_w()
            change()
            self._before_w = power_w
            self.runner.live.clear_refusal()
        except InputError as error:
            self.runner.live.refuse(str(error))
        self.update_view()

    def _power_w(self) -> float | None:
        """None unless the meter is being read for this tab."""
        runner, last = self.runner, self.runner.live.last
        reading = runner.job is not None and runner.job.kind == "manual" and not runner.paused
        return (
            last.p_dc_w if reading and runner.live.run and last and runner.live.run.spent else None
        )

    def _why_unread(self) -> str:
        if (job := self.runner.job) is None:
            return "not set: press r"
        if job.kind != "manual":
            return f"busy: {job.kind}"
        return "muted: p goes on" if self.runner.paused else "starting"

    def _described(self) -> Iterator[tuple[str, str]]:
        manual_setting, last, power_w = (
            self.runner.manual_setting,
            self.runner.live.last,
            self._power_w(),
        )
        if power_w is None or last is None:
            yield "RF", self._why_unread()
        else:
            yield "Voltage", " ".join(format_quantity(volt, "V") for volt in last.reading.volts)
        yield "Change", decibels(ratio_db(power_w or 0.0, self._before_w or 0.0))
        yield "Gain", f"{manual_setting.gain_db:g} dB, max {manual_setting.spec.tx_gain_db:g}"
        for number, weight in enumerate(manual_setting.setting.tx_weights):
            yield antenna_name(manual_setting.spec, number), weight_text(weight)
        model, port = manual_setting.model, self._card.grid.cursor
        if port < model.switch_count:
            value, load = manual_setting.port_values()[port], model.load
            yield "Switch" if load.on_off else "Port", f"{port}, {load.control_text(value)}"
            if not load.on_off:
                z = model.impedances(manual_setting.coder)[port]
                yield "Nominal", format_impedance(complex(round(z.real, 1), round(z.imag)), 4)
            yield load.words.line.capitalize(), manual_setting.pin(port)
        if manual_setting.codeword is not None:
            yield (
                "Word",
                f"{manual_setting.codeword} of 0 to {len(manual_setting.codebook.coders) - 1}",
            )
