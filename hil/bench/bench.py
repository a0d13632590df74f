"""An open bench: one setting in, one reading out, within the limits."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from drivers.errors import BenchFault, Muted, Overload, RfStateUnknown, SafetyTrip
from drivers.measurement import Measurement
from drivers.protocols import Clock
from hil.bench.commands import Controls, check_shape, controls_for, radio_weights
from hil.bench.connected import ConnectedInstrument, silence_all
from hil.bench.limits import Limiter, level_db
from hil.bench.recovery import Recovery
from hil.bench.spec import BenchSpec
from models.errors import InputError
from models.files.units import format_quantity
from models.setting import Setting

# How soon a wait notices a mute. Shorter wakes more often.
_WAIT_SLICE_S = 0.05
_CLOSED = "the bench is closed"


class Bench:
    """Made by `open_bench`. One thread measures; any thread may mute.

    `settling_s` is the wait between a change and its reading, and may be set. `world` is the
    simulated one or None, for scoring a finished run; it has no type, so nothing else can use it.
    """

    def __init__(
        self,
        spec: BenchSpec,
        instruments: Sequence[ConnectedInstrument],
        clock: Clock,
        world: object,
        notify: Callable[[str], None],
        watch: Callable[[], None],
        hurry: Callable[[bool], None],
    ) -> None:
        self.spec, self._hurry = spec, hurry
        self.settling_s = spec.file.settling_time
        self._instruments, self._clock, self.world, self._watch = instruments, clock, world, watch
        self._radios = [instrument for instrument in instruments if instrument.duty.tx_channels]
        self._boards = [instrument for instrument in instruments if instrument.duty.pins]
        self._sources = [source for source in instruments if source.duty.bias_channels]
        self._meters = [instrument for instrument in instruments if instrument.duty.meter_channels]
        self._receivers = [instrument for instrument in instruments if instrument.duty.rx_channels]
        self._limiter = Limiter(spec.file.limits, spec.gains, spec.tx_gain_db)
        self._recovery = Recovery(
            instruments, spec.file.reconnect_time, notify, self._check_running
        )
        self._veto = threading.Event()
        self._mutes = self._mutes_at_start = 0
        self._stopped: str | None = None
        self._level_db = -math.inf
        self._changed_s = -math.inf
        dc = spec.wiring.combining == "dc"
        self._active_outputs = spec.active_rx if dc else (0,)

    @property
    def identities(self) -> dict[str, str]:
        real_last = {
            instrument.name: instrument.identity for instrument in reversed(self._instruments)
        }
        return {name: real_last[name] for name in self.spec.duties}

    @property
    def cautions(self) -> list[str]:
        return [f"{i.name}: {caution}" for i in self._instruments for caution in i.cautions]

    @property
    def health(self) -> dict[str, bool]:
        """False for an instrument that was lost. The next `measure` tries to reconnect it."""
        problems = self.problems
        return {name: name not in problems for name in self.spec.duties}

    @property
    def problems(self) -> dict[str, str]:
        """The latest fault of each instrument that is lost."""
        return {
            instrument.name: instrument.problem
            for instrument in self._instruments
            if instrument.problem
        }

    @property
    def traffic(self) -> dict[str, str]:
        """The last exchanges of each instrument that has had any, a line each."""
        texts = ((instrument.name, instrument.traffic.text()) for instrument in self._instruments)
        return {name: text for name, text in texts if text}

    @property
    def rf_on(self) -> bool:
        """True unless every radio is confirmed muted."""
        return any(radio.radiating for radio in self._radios)

    @property
    def time_s(self) -> float:
        return self._clock.now()

    def measure(
        self,
        setting: Setting,
        *,
        phasors: bool = False,
        settling_s: float | None = None,
        on_applied: Callable[[], None] = lambda: None,
    ) -> Measurement:
        """Apply the setting within the limits, let it settle, and take exactly one reading.

        Weights of norm above 1 are scaled down, and the gain is rounded down to the radio's step.
        A transient fault is mended and the reading retaken. Any other leaves the radios muted.
        `on_applied` is called as the settling begins, and again for each retake.
        """
        check_shape(self.spec, setting)
        if phasors and not self._receivers:
            raise InputError(f"{self.spec.name}: coherent pilots need a `receiver` on each [[rx]]")
        allowed, ramping = self._limiter.allow(setting)
        controls, applied = controls_for(self.spec, allowed)
        wait_s = self.settling_s if settling_s is None else settling_s
        self._mutes_at_start = self._mutes
        try:
            if self._stopped:
                raise SafetyTrip(self._stopped)
            if self._veto.is_set() and not applied.muted:
                raise Muted("the bench is muted")
            return self._recovery.attempt(
                lambda: self._take(applied, controls, phasors, ramping, wait_s, on_applied)
            )
        except BaseException as error:
            if isinstance(error, SafetyTrip):
                self._stopped = self._stopped or str(error)
            for instrument in self._instruments:
                instrument.traffic.hold()
            try:
                self.rest()
            except RfStateUnknown as unknown:
                error.add_note(str(unknown))
            if isinstance(error, SafetyTrip) and error.measurement:
                self._check_meters_after(error)
            raise

    def reconnect(self) -> None:
        """Try for `reconnect_time` to bring back what was lost. For the thread that measures."""
        if self._stopped:
            raise SafetyTrip(self._stopped)
        self._mutes_at_start = self._mutes
        self._recovery.reconnect()

    def wait(self, seconds: float) -> None:
        """Hold the present setting. A `mute` from another thread ends the wait."""
        if self.spec.all_twins:
            return self._clock.sleep(seconds)
        mutes, end_s = self._mutes, time.monotonic() + seconds
        while mutes == self._mutes and (left_s := end_s - time.monotonic()) > 0:
            self._watch()
            time.sleep(min(left_s, _WAIT_SLICE_S))
        return None

    def mute(self) -> None:
        """Mute now, from any thread. Until `unmute`, readings that need RF raise `Muted`."""
        self._veto.set()
        self._mutes += 1
        if self._stopped != _CLOSED:
            self._hurry(True)  # a call that hangs would keep this waiting
            try:
                self._silence(self._radios)
            finally:
                self._hurry(False)

    def rest(self) -> None:
        """Mute until the next reading. For the thread that measures."""
        self._silence([radio for radio in self._radios if radio.radiating])

    def unmute(self) -> None:
        """Allow RF again. It comes on with the next reading."""
        self._veto.clear()

    def close(self) -> None:
        """Refuse all further readings. `open_bench` does this, and mutes, on the way out."""
        self._veto.set()
        self._stopped = _CLOSED

    def _check_meters_after(self, trip: SafetyTrip) -> None:
        """Muting came first. A meter that was set to dBm by hand also reads past the limit."""
        try:
            for meter in self._meters:
                meter.call("verify")
        except BenchFault as fault:
            trip.measurement = None
            trip.args = (f"{trip}. That reading may be wrong, and is not kept ({fault})",)

    def _check_running(self) -> None:
        self._watch()
        if self._mutes != self._mutes_at_start:
            raise Muted("the bench was muted during the reading")

    def _silence(self, radios: Sequence[ConnectedInstrument]) -> None:
        self._level_db, self._changed_s = -math.inf, self._clock.now()
        silence_all(radios, fully=False)

    def _take(
        self,
        applied: Setting,
        controls: Controls,
        phasors: bool,
        ramping: bool,
        settling_s: float,
        on_applied: Callable[[], None],
    ) -> Measurement:
        self._check_running()
        self._apply(applied, controls)
        self._check_running()
        on_applied()
        self.wait(self._changed_s + settling_s - self._clock.now())
        volts = self._read_volts()
        over = self._limiter.exceeded(volts)
        fields = self._read_phasors() if phasors and over is None else ()
        active = tuple(volts[index] for index in self._active_outputs)
        measurement = Measurement(applied, active, fields, self._clock.now(), ramping)
        if over is not None:
            limit_v = self.spec.file.limits.max_dc_voltage or math.inf
            key = "simulation.received_power" if self.spec.twins else "tx_gain"
            raise SafetyTrip(
                f"rectifier {over} reached {format_quantity(volts[over], 'V')}, past the limit of "
                f"{format_quantity(limit_v, 'V')}, and the radios were muted: lower {key} "
                "and start a new run",
                measurement,
            )
        self._watch()  # after a freeze it releases the radios, which voids the reading here
        for instrument in self._instruments:
            instrument.call("verify")
        for instrument in self._instruments:
            instrument.traffic.lead_up = None
        self._check_running()
        self._limiter.learn(applied, volts)
        return measurement

    def _apply(self, setting: Setting, controls: Controls) -> None:
        """Power falls before the switches move and rises after, so no step between is stronger."""
        changed = False
        boards = [(board, controls.levels[board.name]) for board in self._boards]
        sources = [(source, controls.biases_v[source.name]) for source in self._sources]
        if any(b.levels != new for b, new in boards) or any(
            s.biases_v != new for s, new in sources
        ):
            if self.spec.file.limits.cold_switching:
                for radio in self._radios:
                    radio.transmit(0.0, (), self._veto)
            elif level_db(setting) < self._level_db - 0.01:
                self._transmit(setting)
            for board, levels in boards:
                changed |= board.write(levels)
            for source, biases_v in sources:
                changed |= source.set_biases(biases_v)
        if self._transmit(setting) or changed:
            self._changed_s = self._clock.now()

    def _transmit(self, setting: Setting) -> bool:
        gain_db = self.spec.tx_gain_db - setting.backoff_db
        weights = {radio: radio_weights(self.spec, setting, radio.name) for radio in self._radios}
        # Radios that get weaker go first, so that the total power never overshoots.
        order = sorted(weights, key=lambda radio: radio.power_rise(gain_db, weights[radio]))
        self._level_db = level_db(setting)
        return sum(radio.transmit(gain_db, weights[radio], self._veto) for radio in order) > 0

    def _read_volts(self) -> list[float]:
        for meter in self._meters:
            meter.call("trigger")
            meter.broken = True  # a reply that is never fetched would answer the next query
        volts = {}
        for meter in self._meters:
            try:
                scan = meter.call("fetch")
            except Overload as overload:
                raise SafetyTrip(f"{overload}; the radios were muted") from overload
            meter.broken = False
            volts[meter.name] = dict(zip(meter.duty.meter_channels, scan, strict=True))
        return [volts[out.meter][out.channel] for out in self.spec.wiring.outputs]

    def _read_phasors(self) -> tuple[complex, ...]:
        fields: dict[str | None, dict[int, complex]] = {}
        for receiver in self._receivers:
            capture = receiver.call("capture")
            fields[receiver.name] = dict(zip(receiver.duty.rx_channels, capture, strict=True))
        outputs = [self.spec.wiring.outputs[index] for index in self._active_outputs]
        return tuple(fields[out.receiver][out.receiver_channel] for out in outputs)
