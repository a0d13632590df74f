"""Opening a bench, and leaving it safe."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from drivers.errors import Overdue, RfStateUnknown
from drivers.protocols import Transmitter
from drivers.rf_record import RfRecord
from hil.bench.assembly.instruments import assemble
from hil.bench.bench import Bench
from hil.bench.connected import ConnectedInstrument, clear_rf_records, silence_all
from hil.bench.guard import Guard
from hil.bench.radios import check_radios
from hil.bench.reserving import check_not_stopped, reserved, stop_requested
from hil.bench.spec import BenchSpec
from hil.bench.watchdog import Watchdog
from hil.interrupts import Interrupts


@contextmanager
def open_bench(
    spec: BenchSpec,
    seed: int = 0,
    *,
    start_s: float = 0.0,
    notify: Callable[[str], None] | None = None,
    transmit: bool = True,
) -> Iterator[Bench]:
    """The bench, locked, guarded, connected and muted.

    `seed` makes the simulated world, and its clock begins at `start_s`. `notify` is told of each
    reconnect. However the block ends, signals are held while the radios are muted, the instruments
    closed, the guardian dismissed and the locks released; a step that fails skips no other.
    Unless it may `transmit`, no radio calibrates itself, and the bench starts out muted.
    """
    parts = assemble(spec, seed, start_s, transmit=transmit)
    tell = notify or _warn
    with _protected(spec, parts.instruments, tell) as protection:
        bench = Bench(
            spec,
            parts.instruments,
            parts.clock,
            parts.world,
            tell,
            protection.watch,
            protection.hurry,
        )
        protection.closers.append(bench.close)
        for instrument in parts.instruments:
            protection.connect(instrument)
        check_radios(spec, parts.instruments)
        if not transmit:
            bench.mute()
        yield bench


def identify(spec: BenchSpec, name: str) -> str:
    """Connect one instrument alone, under the same protection, and return its identity."""
    instruments = assemble(spec, 0, transmit=False).instruments
    instrument = next(instrument for instrument in instruments if instrument.name == name)
    with _protected(spec, [instrument], _warn) as protection:
        protection.connect(instrument)
    for caution in instrument.cautions:
        _warn(caution)
    return instrument.identity


@dataclass(frozen=True)
class _Protection:
    """`watch` raises if a stop was asked for. `closers` are called just before the muting."""

    watch: Callable[[], None]
    connect: Callable[[ConnectedInstrument], None]
    hurry: Callable[[bool], None]
    closers: list[Callable[[], None]]


@contextmanager
def _protected(
    spec: BenchSpec, instruments: Sequence[ConnectedInstrument], tell: Callable[[str], None]
) -> Iterator[_Protection]:
    names = dict.fromkeys(instrument.name for instrument in instruments)
    radios = _watched(spec, instruments)
    for radio in radios:
        if overdue := radio.hanging:
            raise Overdue(f"{radio.name}: it still hangs, so restart this program ({overdue})")

    def stopped() -> bool:
        return interrupts.stopped or guard.signalled or stop_requested(held)

    def watch() -> None:
        interrupts.deliver(unheard=guard.signalled)
        check_not_stopped(held)
        for instrument in instruments:
            instrument.check_in_time()
        if gap := watchdog.step():
            tell(gap)
        if guard.revive():
            tell("the guardian process was killed, and has been started again")

    def connect(instrument: ConnectedInstrument) -> None:
        instrument.rescued_by(guard.summon)
        if instrument.rf_record and instrument.duty.tx_channels:
            _connect_radio(instrument, instrument.rf_record, tell)
        else:
            instrument.connect()
        watch()

    with (
        Interrupts(suspendable=not any(radio.duty.tx_channels for radio in radios)) as interrupts,
        reserved(spec, names) as held,
        Watchdog(radios, guard := Guard(held, names, tell), stopped) as watchdog,
    ):
        check_not_stopped(held)
        interrupts.mute = watchdog.release
        protection = _Protection(watch, connect, guard.hurry, [watchdog.retire])
        cause: BaseException | None = None
        try:
            guard.start(interrupts.stop_signals)
            yield protection
        except BaseException as error:
            cause = error
            raise
        finally:
            interrupts.hold()
            for close in protection.closers:
                close()
            _shut_down(instruments, guard, cause, tell)


def _connect_radio(
    radio: ConnectedInstrument, record: RfRecord, tell: Callable[[str], None]
) -> None:
    """Tells of an unknown state that its last use left, since nobody may have seen that."""
    holder = record.holder()
    unknown = f"RF state unknown: {radio.name} was not confirmed off after its use by {holder}"
    try:
        radio.connect()
    except Exception as error:
        if holder:
            error.add_note(f"{unknown}, and may still be transmitting. Switch it off by hand.")
        raise
    record.write()
    if holder:
        tell(f"{unknown}, and may have been transmitting until now. It is now muted")


def _watched(
    spec: BenchSpec, instruments: Sequence[ConnectedInstrument]
) -> list[ConnectedInstrument]:
    """The real radios. `hil safe` needs the link even of one that only receives."""
    real = [one for one in instruments if not spec.instruments[one.name].simulated]
    radios = [one for one in real if one.duty.tx_channels or one.duty.rx_channels]
    return [radio for radio in radios if isinstance(radio.driver, Transmitter)]


def _warn(sentence: str) -> None:
    warnings.warn(sentence, stacklevel=1)


def _shut_down(
    instruments: Sequence[ConnectedInstrument],
    guard: Guard,
    cause: BaseException | None,
    tell: Callable[[str], None],
) -> None:
    silent = False
    try:
        radios = [instrument for instrument in instruments if instrument.duty.tx_channels]
        # One that failed to connect was never told to transmit, but may be half set up.
        with suppress(RfStateUnknown):
            silence_all([m for m in radios if m.touched and not m.identity], fully=True)
        silence_all([m for m in radios if m.identity], fully=True)
        silent = True
        clear_rf_records(radios)
    except RfStateUnknown as unknown:
        if isinstance(cause, Exception) and not isinstance(cause, RfStateUnknown):
            unknown.add_note(f"The bench had stopped because: {cause}")
        raise
    finally:
        for instrument in instruments:
            instrument.close()
        if hung := [instrument for instrument in instruments if instrument.hanging]:
            for record in filter(None, (radio.rf_record for radio in hung)):
                record.write()
            guard.dismiss_after(lambda: not any(radio.hanging for radio in hung))
        else:
            guard.dismiss(silent=silent)
    for instrument in () if isinstance(cause, Overdue) else instruments:
        try:
            instrument.check_in_time()
        except Overdue as overdue:
            if cause is None:
                raise
            tell(str(overdue))
