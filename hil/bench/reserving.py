"""Holding a bench's locks, for one opening of it or across many."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.errors import SafetyTrip
from drivers.locks import InstrumentLock
from drivers.protocols import Transmitter
from drivers.rf_record import radio_place
from hil.bench.spec import BenchSpec


@contextmanager
def reserved(spec: BenchSpec, names: Iterable[str]) -> Iterator[BenchSpec]:
    """`spec` with the named instruments locked. Within the block, only it can open them."""
    with ExitStack() as stack:
        locks = dict(spec.locks)
        for name in names:
            key, files = lock_key(spec, name), _files(spec, name)
            if name not in locks and (key or files):
                locks[name] = InstrumentLock(key, files)
                stack.callback(locks[name].release)
                locks[name].acquire(name)
        yield replace(spec, locks=locks)


def lock_key(spec: BenchSpec, name: str) -> str | None:
    """A radio with no address is locked against the other runs of its bench file, at least."""
    address = spec.instruments[name].options.address
    return address or (
        radio_place(spec.path, name) if spec.path and _is_radio(spec, name) else None
    )


def _is_radio(spec: BenchSpec, name: str) -> bool:
    instrument = spec.instruments[name]
    return not instrument.simulated and issubclass(instrument.driver_type, Transmitter)


def _files(spec: BenchSpec, name: str) -> list[Path]:
    """`hil safe` names these when it cannot find out a radio's address."""
    code = spec.instruments[name].code
    files = (spec.path, code.path if code else None) if _is_radio(spec, name) else ()
    return [file for file in files if file]


def stop_requested(spec: BenchSpec) -> bool:
    return any(lock.stop_requested for lock in spec.locks.values())


def check_not_stopped(spec: BenchSpec) -> None:
    if stop_requested(spec):
        raise SafetyTrip("the bench was muted by `hil safe`")
