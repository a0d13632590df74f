"""Holding a bench's locks, for one opening of it or across many."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from drivers.errors import SafetyTrip
from drivers.locks import InstrumentLock
from hil.bench.spec import BenchSpec


@contextmanager
def reserved(spec: BenchSpec, names: Iterable[str]) -> Iterator[BenchSpec]:
    """`spec` with the named instruments locked. Within the block, only it can open them."""
    with ExitStack() as stack:
        locks = dict(spec.locks)
        for name in names:
            if name not in locks and (address := spec.instruments[name].options.address):
                locks[name] = InstrumentLock(address)
                stack.callback(locks[name].release)
                locks[name].acquire(name)
        yield replace(spec, locks=locks)


def stop_requested(spec: BenchSpec) -> bool:
    return any(lock.stop_requested for lock in spec.locks.values())


def check_not_stopped(spec: BenchSpec) -> None:
    if stop_requested(spec):
        raise SafetyTrip("the bench was muted by `hil safe`")
