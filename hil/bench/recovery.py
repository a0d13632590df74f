"""Bounded recovery from transient faults: mute, reconnect, restore, retake."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from drivers.errors import BenchFault, InstrumentFault, RfStateUnknown
from hil.bench.connected import ConnectedInstrument, silence_all

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# More ride out a longer burst of faults, but delay the report of a lasting one.
_RETAKES = 3
# The pause doubles, so that a glitch costs little and a rebooting instrument is not flooded.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 1.0


class Recovery:
    """`check` raises if the operator has since asked for a stop."""

    def __init__(
        self,
        instruments: Sequence[ConnectedInstrument],
        reconnect_s: float,
        notify: Callable[[str], None],
        check: Callable[[], None],
    ) -> None:
        self._instruments, self._reconnect_s = instruments, reconnect_s
        self._notify, self._check = notify, check

    def attempt(self, take: Callable[[], _Result]) -> _Result:
        """A reconnected instrument forgets its state, so taking the reading again restores it."""
        retakes = 0
        while True:
            self.reconnect()
            try:
                return take()
            except InstrumentFault as fault:
                self._check()
                if any(instrument.released for instrument in self._instruments):
                    continue  # no fault: the controller stood still, as `check` has said
                # A broken radio is muted by reconnecting it, which comes first and keeps its phase.
                working = [m for m in self._instruments if m.radiating and not m.broken]
                with suppress(RfStateUnknown):
                    silence_all(working, fully=False)
                if retakes == _RETAKES:
                    raise BenchFault(f"{fault}; gave up after {retakes} retakes") from fault
                retakes += 1
                _log.info("retake %d of %d, after reconnecting", retakes, _RETAKES)
                self._notify(f"{fault}; reconnecting to take the reading again")

    def reconnect(self) -> None:
        broken = [instrument for instrument in self._instruments if instrument.broken]
        # By name, since a radio beside twins has a shadow of the same name.
        channels = {each.name: len(each.duty.tx_channels) for each in self._instruments}
        unwarned = {
            name for name, count in channels.items() if count and sum(channels.values()) > 1
        }
        for instrument in sorted(broken, key=lambda instrument: not instrument.duty.tx_channels):
            identity = instrument.identity
            self._connect(instrument)
            if instrument.identity != identity:
                found, instrument.identity, instrument.broken = instrument.identity, identity, True
                instrument.problem = f"it was {identity!r} and is now {found!r}"
                raise BenchFault(f"{instrument.name}: {instrument.problem}")
            if instrument.name in unwarned:
                unwarned.remove(instrument.name)
                self._notify(
                    f"{instrument.name} is back; if it restarted, the phase between the transmit "
                    "channels may have moved"
                )

    def _connect(self, instrument: ConnectedInstrument) -> None:
        deadline_s, pause_s = time.monotonic() + self._reconnect_s, _FIRST_PAUSE_S
        while True:
            self._check()
            try:
                return instrument.connect()
            except InstrumentFault as fault:
                if time.monotonic() + pause_s > deadline_s:
                    problem = f"{fault}; it did not come back within {self._reconnect_s:g} s"
                    raise BenchFault(f"{problem} (reconnect_time)") from fault
            _log.info("%s: trying again in %g s", instrument.name, pause_s)
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
