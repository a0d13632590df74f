"""The connected instruments, with what each was last told. No policy lives here."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from drivers.calls import DriverCalls, name_call, still_overdue
from drivers.errors import (
    BenchFault,
    InstrumentFault,
    Muted,
    Overdue,
    Released,
    RfStateUnknown,
    SetupFault,
)
from drivers.options import MeterOptions, call_deadline_s
from drivers.protocols import Duty
from drivers.replies import checked_call
from drivers.rf_record import RfRecord, radio_place
from drivers.traffic import Traffic, record, talking_to
from hil.bench.file.instruments import InstrumentSpec
from models.files.python_file import describe_exception

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Real:
    """What a twin does not need. `file` is the user's own that the driver comes from."""

    calls: DriverCalls
    deadline_s: float
    reading_s: float
    file: Path | None
    rf_record: RfRecord

    def allowed_s(self, method: str) -> float:
        """Connecting finds out what an instrument knows, at the cost of timeouts, with RF off."""
        reading_s = self.reading_s * (method in ("connect", "trigger", "fetch"))
        return reading_s + self.deadline_s * (2 if method == "connect" else 1)


class ConnectedInstrument:
    """One instrument. It is `broken` from any call that did not finish until it is reconnected.

    `driver` has the capabilities that `duty` needs; the bench file's checks saw to that. `problem`
    is its latest fault since it was connected.
    """

    def __init__(self, driver: Any, duty: Duty, real: _Real | None = None) -> None:
        self.driver, self.duty, self.name, self._real = driver, duty, duty.name, real
        self.rf_record = real.rf_record if real else None
        self.identity = self.problem = ""
        self.broken, self.touched, self.released = True, False, False
        self.levels: int | None = None
        self.biases_v: tuple[float, ...] | None = None
        self._sent: tuple[float, tuple[complex, ...]] | None = None
        self.radiating = self._rescued = False
        self._power = 0.0
        self._lock = threading.RLock()
        self.traffic = Traffic(duty.name)

    @classmethod
    def real(cls, spec: InstrumentSpec, duty: Duty, bench: Path | None) -> Self:
        driver, options = spec.make_driver(duty), spec.options
        rf_record = RfRecord(options.address, radio_place(bench, spec.name))
        channel_s = options.reading_time_s if isinstance(options, MeterOptions) else 0.0
        calls, reading_s = DriverCalls(driver, rf_record.key), channel_s * len(duty.meter_channels)
        file = spec.code.path if spec.code else None
        return cls(driver, duty, _Real(calls, call_deadline_s(options), reading_s, file, rf_record))

    def call(self, method: str, *arguments: object) -> Any:
        """For one thread at a time. Faults come out with the instrument's name."""
        with self._lock:
            if self.released and method != "power_down":
                raise Released(f"{self.name}: it was muted during the reading")
            was_broken, self.broken = self.broken, True
            before, real = talking_to.set(self.traffic), self._real
            call = partial(checked_call, self.driver, self.duty, method, *arguments)
            try:
                reply = real.calls.make(method, call, real.allowed_s(method)) if real else call()
            except BenchFault as fault:
                self._failed(str(fault))
                fault.args = (f"{self.name}: {fault}",)
                raise
            except OSError as error:
                self._failed(str(error))
                raise InstrumentFault(f"{self.name}: {error}") from error
            except (Exception, SystemExit) as error:
                if real is None or real.file is None:
                    raise
                self._failed(describe_exception(error, real.file, name_call(self.driver, method)))
                raise SetupFault(f"{self.name}: {self.problem}") from error
            finally:
                talking_to.reset(before)
            self.broken = was_broken
            return reply

    def rescued_by(self, rescue: Callable[[], bool]) -> None:
        """`rescue` has another process silence the radios, and says whether that worked."""
        if self._real is not None:
            self._real.calls.rescue = rescue

    @property
    def hanging(self) -> str:
        """What was said of a radio's call that has yet to return, and so could turn RF on."""
        return still_overdue(self.rf_record.key) if self.rf_record and self.duty.tx_channels else ""

    def check_in_time(self) -> None:
        """Raise if a call has ever passed its deadline, even one whose failure did not matter."""
        if self._real and (overdue := self._real.calls.overdue):
            raise Overdue(f"{self.name}: {overdue}")

    @property
    def cautions(self) -> list[str]:
        """What the driver found on connecting, and can work with, but a user should know."""
        given = getattr(self.driver, "cautions", None) or ()
        found = [given] if isinstance(given, str) else list(map(str, given))
        if self.rf_record and not self.rf_record.address and self.duty.tx_channels:
            found.append(
                "it has no lock of its own, so a run of another bench file could use it at the "
                "same time: give its driver's options an `address` (docs/writing-a-driver.md)"
            )
        return found

    def connect(self) -> None:
        with self._lock:
            self.broken, self.released = True, False
            self.close()
            self.touched = True
            self.levels = self.biases_v = self._sent = None
            self.identity = str(self.call("connect")) or self.name
            self.broken, self.radiating, self.problem = False, False, ""
        _log.info("%s: connected to %s", self.name, self.identity)

    def release(self) -> None:
        """Mute a radio if it can be, and close its link. Until `connect` it gives no reading."""
        with self._lock:
            if self.radiating:
                with suppress(Exception):
                    self.silence(fully=False)
            if self.touched and not self.released:
                self.broken = self.released = True
                self._sent = None
                self.close()
                _log.info("%s: released", self.name)

    def close(self) -> None:
        before = talking_to.set(self.traffic)
        with self._lock, suppress(Exception):
            if self._real is None:
                self.driver.close()
            else:
                self._real.calls.close(self._real.deadline_s)
        talking_to.reset(before)

    def write(self, levels: int) -> bool:
        """Whether anything had to change."""
        if self.levels == levels:
            return False
        self.call("write", levels)
        self.levels = levels
        return True

    def set_biases(self, biases_v: tuple[float, ...]) -> bool:
        """Whether anything had to change."""
        if self.biases_v == biases_v:
            return False
        self.call("set_biases", biases_v)
        self.biases_v = biases_v
        return True

    def transmit(self, gain_db: float, weights: tuple[complex, ...], veto: threading.Event) -> bool:
        """Whether anything had to change. `veto` is read under the lock that muting takes."""
        with self._lock:
            if not any(weights):
                was_radiating = self.radiating
                if was_radiating:
                    self._mute()
                return was_radiating
            if veto.is_set():
                raise Muted("the bench is muted")
            if self._sent == (gain_db, weights):
                return False
            self.radiating |= not self.released
            self.call("transmit", gain_db, weights)
            self._sent, self._power = (gain_db, weights), _power(gain_db, weights)
        return True

    def power_rise(self, gain_db: float, weights: Sequence[complex]) -> float:
        return _power(gain_db, weights) - self._power * self.radiating

    def silence(self, fully: bool) -> None:
        """Mute over the open link if that works, and else over a new one."""
        with self._lock:
            if self._rescued or (self.released and not (fully or self.radiating)):
                return None
            if not fully and not self.broken:
                with suppress(Exception):
                    return self._mute()
            self._sent, self.broken = None, True
            try:
                self.call("power_down")
            except Overdue:
                self.radiating = True
                if not (self._real and self._real.calls.rescue()):
                    raise
                self._rescued = True
            self.radiating = False
            if self.released:
                self.close()
        _log.info("%s: powered down", self.name)
        return None

    def _mute(self) -> None:
        self._sent = None
        self.call("mute")
        self.radiating = False
        _log.info("%s: muted", self.name)

    def _failed(self, problem: str) -> None:
        self.problem = problem
        record("!", self.problem)
        self.traffic.hold()
        _log.info("%s: %s", self.name, self.problem)


def silence_all(radios: Sequence[ConnectedInstrument], *, fully: bool) -> None:
    """Mute every radio at the same time, so that one which hangs or fails delays no other."""
    failures: list[str] = []

    def silence(radio: ConnectedInstrument) -> None:
        try:
            radio.silence(fully)
        except Exception as error:
            named = isinstance(error, BenchFault)
            failures.append(str(error) if named else f"{radio.name}: {error!r}")

    _together(silence, radios)
    if failures:
        raise RfStateUnknown(
            f"RF state unknown: muting could not be confirmed ({'; '.join(failures)}). "
            "Switch the transmitter off by hand, or run `hil safe` once it answers."
        )


def release_all(radios: Sequence[ConnectedInstrument]) -> None:
    _together(ConnectedInstrument.release, [r for r in radios if r.radiating or not r.released])


def clear_rf_records(silenced: Iterable[ConnectedInstrument]) -> None:
    """A radio that was never reached may still be as an earlier run left it."""
    for radio in silenced:
        if radio.rf_record and radio.identity and radio.duty.tx_channels and not radio.hanging:
            radio.rf_record.clear()


def _power(gain_db: float, weights: Sequence[complex]) -> float:
    return float(10 ** (gain_db / 10) * sum(abs(weight) ** 2 for weight in weights))


def _together(
    action: Callable[[ConnectedInstrument], None], instruments: Sequence[ConnectedInstrument]
) -> None:
    threads, here = [], list(instruments[:1])
    for instrument in instruments[1:]:
        thread = threading.Thread(target=action, args=(instrument,))
        try:
            thread.start()
            threads.append(thread)
        except RuntimeError:  # out of threads, or the interpreter is closing
            here.append(instrument)
    for instrument in here:
        action(instrument)
    for thread in threads:
        thread.join()
