"""Where the log goes. Steps and retries are at INFO, and readings and wire traffic at DEBUG.

Every logger of the program is below "hil".
"""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from drivers.traffic import one_line, timestamp
from models.errors import InputError

_ROOT = logging.getLogger("hil")
_LOG_LINE = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+Z ")


class Sink(logging.Handler):
    """Hands each record to `write`, on the thread that logged it.

    That may be a thread which is muting, so `write` must not wait for a screen.
    """

    def __init__(self, write: Callable[[logging.LogRecord], object]) -> None:
        super().__init__()
        self._write = write
        self._before = _ROOT.level, _ROOT.propagate

    def emit(self, record: logging.LogRecord) -> None:
        self._write(record)

    def listen(self, level: int) -> None:
        """Begin, or change the level. The program's own handlers are spared the added detail."""
        self._before = next((sink._before for sink in _sinks()), self._before)
        self.setLevel(level)
        _ROOT.addHandler(self)
        _ROOT.setLevel(min(sink.level for sink in _sinks()))
        _ROOT.propagate = False

    def close(self) -> None:
        if self in _sinks():
            _ROOT.removeHandler(self)
            _ROOT.setLevel(min((sink.level for sink in _sinks()), default=self._before[0]))
            _ROOT.propagate = self._before[1] and not _sinks()
        super().close()


@contextmanager
def listening(level: int, write: Callable[[logging.LogRecord], object]) -> Iterator[Sink]:
    with closing(Sink(write)) as sink:
        sink.listen(level)
        yield sink


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append everything to a file. Each line is written at once, so a killed run loses none."""
    if path.exists() and not _is_log(path):
        raise InputError(f"{path} exists and is not a log: give --log another name")
    with path.open("ab", buffering=0) as file:

        def write(record: logging.LogRecord) -> None:
            if file.closed:
                return
            try:
                file.write(f"{line(record)}\n".encode())
            except OSError as error:
                with suppress(OSError, Warning):
                    file.close()
                    warnings.warn(f"the log {path} ends here: {error.strerror}", stacklevel=1)

        with listening(logging.DEBUG, write):
            yield


def line(record: logging.LogRecord) -> str:
    return f"{timestamp(record.created)} {record.levelname:<7} {one_line(record.getMessage())}"


def _sinks() -> list[Sink]:
    return [handler for handler in _ROOT.handlers if isinstance(handler, Sink)]


def _is_log(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(40)
    return not start or bool(_LOG_LINE.match(start))
