"""Opening a bench, and leaving it safe."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from drivers.errors import RfStateUnknown
from hil.bench.assembly.instruments import assemble
from hil.bench.bench import Bench
from hil.bench.connected import Member, silence_all
from hil.bench.guard import Guard
from hil.bench.reserving import check_not_stopped, reserved
from hil.bench.signals import Interrupts
from hil.bench.spec import BenchSpec


@contextmanager
def open_bench(
    spec: BenchSpec,
    seed: int = 0,
    *,
    start_s: float = 0.0,
    notify: Callable[[str], None] | None = None,
) -> Iterator[Bench]:
    """The bench, locked, guarded, connected and muted.

    `seed` makes the simulated world, and its clock begins at `start_s`. `notify` is told of each
    reconnect. However the block ends, signals are held while the radios are muted, the instruments
    closed, the guardian dismissed and the locks released; a step that fails skips no other.
    """
    parts = assemble(spec, seed, start_s)
    tell = notify or _warn
    with _custody(spec, parts.members, tell) as custody:
        bench = Bench(spec, parts.members, parts.clock, parts.world, tell, custody.watch)
        custody.closers.append(bench.close)
        for member in parts.members:
            member.connect()
            custody.watch()
        yield bench


def identify(spec: BenchSpec, name: str) -> str:
    """Connect one instrument alone, under the same protection, and return its identity."""
    member = next(member for member in assemble(spec, 0).members if member.name == name)
    with _custody(spec, [member], _warn):
        member.connect()
    return member.identity


@dataclass(frozen=True)
class _Custody:
    """`watch` raises if a stop was asked for. `closers` are called just before the muting."""

    watch: Callable[[], None]
    closers: list[Callable[[], None]]


@contextmanager
def _custody(
    spec: BenchSpec, members: Sequence[Member], tell: Callable[[str], None]
) -> Iterator[_Custody]:
    names = dict.fromkeys(member.name for member in members)
    guard = Guard(spec, names, tell)
    with Interrupts(suspendable=not guard.needed) as interrupts, reserved(spec, names) as held:
        check_not_stopped(held)

        def watch() -> None:
            interrupts.deliver()
            check_not_stopped(held)
            if guard.revive():
                tell("the guardian process was killed, and has been started again")

        custody = _Custody(watch, [])
        cause: BaseException | None = None
        try:
            guard.start()
            yield custody
        except BaseException as error:
            cause = error
            raise
        finally:
            interrupts.hold()
            for close in custody.closers:
                close()
            _shut_down(members, guard, cause)


def _warn(sentence: str) -> None:
    warnings.warn(sentence, stacklevel=1)


def _shut_down(members: Sequence[Member], guard: Guard, cause: BaseException | None) -> None:
    silent = False
    try:
        radios = [member for member in members if member.duty.tx_channels]
        # One that failed to connect was never told to transmit, but may be half set up.
        with suppress(RfStateUnknown):
            silence_all([m for m in radios if m.touched and not m.identity], fully=True)
        silence_all([m for m in radios if m.identity], fully=True)
        silent = True
    except RfStateUnknown as unknown:
        if isinstance(cause, Exception) and not isinstance(cause, RfStateUnknown):
            unknown.add_note(f"The bench had stopped because: {cause}")
        raise
    finally:
        for member in members:
            member.close()
        guard.dismiss(silent=silent)
