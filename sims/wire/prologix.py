"""A Prologix adapter in controller mode, with SCPI instruments on its GPIB bus."""

import re
from collections.abc import Mapping
from functools import partial

from sims.wire.connection import Connection
from sims.wire.device import Device
from sims.wire.scpi_device import ScpiDevice


class _Talker(Connection):
    """An instrument's end of the bus: its reply waits until it is told to talk."""

    def __init__(self) -> None:
        super().__init__(bytes, lambda data: setattr(self, "waiting", data))
        self.waiting = b""


class Prologix(Device):
    """`instruments` are by GPIB address. It starts out addressing the first."""

    def __init__(self, instruments: Mapping[int, ScpiDevice]) -> None:
        super().__init__()
        self._instruments = instruments
        for instrument in instruments.values():
            instrument.drop_links = lambda: self.drop_links()
        self.power_up()

    def power_up(self) -> None:
        self.settings = {"addr": str(next(iter(self._instruments))), "auto": "0"}
        self._talkers = {address: _Talker() for address in self._instruments}

    def serve(self, connection: Connection) -> None:
        while True:
            line = connection.line(b"\r\n")
            order, *values = line.split() or [""]
            if order.startswith("++") and order != "++read" and values:
                self.settings[order[2:]] = values[0]
            elif (address := int(self.settings["addr"])) in self._instruments and order:
                connection.send(self._pass_on(line, address))

    def _pass_on(self, line: str, address: int) -> bytes:
        instrument, talker = self._instruments[address], self._talkers[address]
        if line == "++clr":
            talker.waiting = b""
            instrument.clear()
        elif not line.startswith("++"):
            message = re.sub(r"\x1b(.)|\+", r"\1", line)
            talker.waiting = b""  # a new message discards a reply that was not read
            instrument.answer(talker, message, partial(instrument.reply, message))
        if not (line.startswith("++read") or self.settings["auto"] == "1"):
            return b""
        reply, talker.waiting = talker.waiting, b""
        return reply
