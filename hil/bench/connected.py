"""The connected instruments, with what each was last told. No policy lives here."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from drivers.errors import BenchFault, InstrumentFault, Muted, Released, RfStateUnknown, SetupFault
from drivers.protocols import Duty
from drivers.traffic import Traffic, record, talking_to
from models.files.python_file import describe_exception

_log = logging.getLogger(__name__)


class ConnectedInstrument:
    """One instrument. It is `broken` from any call that did not finish until it is reconnected.

    `driver` has the capabilities that `duty` needs; the bench file's checks saw to that. `problem`
    is its latest fault since it was connected. `file` is the user's own that `driver` comes from.
    """

    def __init__(self, driver: Any, duty: Duty, file: Path | None = None) -> None:
        self._file = file
        self.driver, self.duty, self.name = driver, duty, duty.name
        self.identity = self.problem = ""
        self.broken, self.touched, self.released = True, False, False
        self.levels: int | None = None
        self.biases_v: tuple[float, ...] | None = None
        self._sent: tuple[float, tuple[complex, ...]] | None = None
        self.radiating = False
        self._power = 0.0
        self._lock = threading.RLock()
        self.traffic = Traffic(duty.name)

    @contextmanager
    def talking(self, *, muting: bool = False) -> Iterator[Any]:
        """The driver, for one thread at a time. Faults come out with the instrument's name."""
        with self._lock:
            if self.released and not muting:
                raise Released(f"{self.name}: it was muted during the reading")
            was_broken, self.broken = self.broken, True
            before = talking_to.set(self.traffic)
            try:
                yield self.driver
            except BenchFault as fault:
                self._failed(str(fault))
                fault.args = (f"{self.name}: {fault}",)
                raise
            except OSError as error:
                self._failed(str(error))
                raise InstrumentFault(f"{self.name}: {error}") from error
            except (Exception, SystemExit) as error:
                if self._file is None:
                    raise
                self._failed(describe_exception(error, self._file))
                raise SetupFault(f"{self.name}: {self.problem}") from error
            finally:
                talking_to.reset(before)
            self.broken = was_broken

    @property
    def cautions(self) -> list[str]:
        """What the driver found on connecting, and can work with, but a user should know."""
        return list(map(str, getattr(self.driver, "cautions", ())))

    def connect(self) -> None:
        with self._lock:
            self.released = False
            with self.talking() as driver:
                self.close()
                self.touched = True
                self.levels = self.biases_v = self._sent = None
                self.identity = str(driver.connect()) or self.name
                self.radiating = False
            self.broken, self.problem = False, ""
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
            self.driver.close()
        talking_to.reset(before)

    def write(self, levels: int) -> bool:
        """Whether anything had to change."""
        if self.levels == levels:
            return False
        with self.talking() as driver:
            driver.write(levels)
            self.levels = levels
        return True

    def set_biases(self, biases_v: tuple[float, ...]) -> bool:
        """Whether anything had to change."""
        if self.biases_v == biases_v:
            return False
        with self.talking() as driver:
            driver.set_biases(biases_v)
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
            with self.talking() as driver:
                self.radiating = True
                driver.transmit(gain_db, weights)
                self._sent, self._power = (gain_db, weights), _power(gain_db, weights)
        return True

    def power_rise(self, gain_db: float, weights: Sequence[complex]) -> float:
        return _power(gain_db, weights) - self._power * self.radiating

    def silence(self, fully: bool) -> None:
        """Mute over the open link if that works, and else over a new one."""
        with self._lock:
            if self.released and not (fully or self.radiating):
                return None
            if not fully and not self.broken:
                with suppress(Exception):
                    return self._mute()
            self._sent, self.broken = None, True
            with self.talking(muting=True) as driver:
                driver.power_down()
                self.radiating = False
            if self.released:
                self.close()
        _log.info("%s: powered down", self.name)
        return None

    def _mute(self) -> None:
        with self.talking() as driver:
            self._sent = None
            driver.mute()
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
