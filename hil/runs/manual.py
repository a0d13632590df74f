"""Measuring settings of one's own choice, under the same limits and into the same store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hil.bench import BenchSpec, load_bench
from hil.runs.control import Control
from hil.runs.events import Listener, ignore
from hil.runs.loop import Loop
from hil.runs.session import open_session
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import Header
from hil.strategies.plan import Request
from models.setting import Reading, Setting


class ManualRun:
    """An open bench whose readings go to the run `run_id`."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self.run_id = loop.writer.run_id

    def measure(self, setting: Setting, *, phasors: bool = False) -> Reading:
        """Apply a setting and read the meters. RF stays on until the next setting or the end."""
        return self._loop.measure(
            Request(self._loop.link.checked(setting), "manual", phasors=phasors)
        )

    def p_dc_w(self, reading: Reading) -> float:
        """The same as `reading.p_dc_w`."""
        return self._loop.link.load_power_w(reading.volts)


@contextmanager
def manual_run(
    bench: BenchSpec | PathLike,
    *,
    seed: int = 0,
    notes: Sequence[str] = (),
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Iterator[ManualRun]:
    """Open a bench for `measure(setting)`. The radios are muted when the block ends."""
    spec = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
    header = Header("manual", "manual", seed=seed)
    with (
        Store(store, create=True) as opened,
        open_session(spec, opened, header, notes=notes, on_event=on_event, control=control) as loop,
    ):
        yield ManualRun(loop)
