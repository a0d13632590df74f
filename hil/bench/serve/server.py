"""A bench file's simulated world behind servers, and the bench file that reaches them."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from drivers.clock import WallClock
from drivers.registry import is_built_in
from drivers.scpi import RELAY_S
from hil.bench.assembly.twins import make_world
from hil.bench.serve.imitation import Imitation, imitate
from hil.bench.spec import BenchSpec
from models.errors import InputError
from models.files.atomic import write_atomically
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import suggest, toml_table
from sims.clock import SkippingClock
from sims.wire.device import Device
from sims.wire.faults import FAULT_KINDS, InjectedFault
from sims.wire.generator import Generator
from sims.wire.iiod import Iiod
from sims.wire.meter import Meter
from sims.wire.ports import HAS_PTYS, LOOPBACK, PtyPort, TcpPort
from sims.wire.prologix import Prologix
from sims.wire.scpi_device import ScpiDevice
from sims.wire.vxi11 import Vxi11
from sims.world import World

_HEADING = "# Written by `hil serve`. These addresses last only as long as that server does.\n"
# How long an injected outage lasts: enough to fail a reconnection, yet quick to recover from.
_AWAY_S = 0.3


@dataclass(frozen=True)
class ServedBench:
    """`path` is the bench file that reaches it. The mappings are by instrument name."""

    spec: BenchSpec
    path: Path
    world: World
    devices: dict[str, Device]
    models: dict[str, str]
    addresses: dict[str, str]

    @property
    def rf_on(self) -> bool:
        return any(radio.radiating for radio in self._radios)

    @property
    def silent(self) -> bool:
        """Whether every radio is fully attenuated, without samples, and its oscillator off."""
        return all(radio.silent for radio in self._radios)

    @property
    def _radios(self) -> list[Any]:
        devices = self.devices.values()
        return [
            d.chip if isinstance(d, Iiod) else d for d in devices if isinstance(d, Iiod | Generator)
        ]

    @property
    def readings(self) -> int:
        """How many the busiest meter has taken, counting one for each time it was connected."""
        return max(d.readings for d in self.devices.values() if isinstance(d, Meter))

    def inject(
        self,
        name: str,
        kind: str,
        *,
        after: int = 0,
        seconds: float | None = None,
        matching: str | None = None,
        skip: int = 0,
        times: int = 1,
    ) -> InjectedFault:
        """Make an instrument fail once `after` more readings have been taken.

        It strikes a meter's next reading, another instrument's next request, or the next request
        that the pattern `matching` finds. By default a late reply just misses the instrument's
        timeout, and a hang lasts until `heal`.
        """
        if name not in self.devices:
            raise InputError(f"there is no instrument {name!r:.60}; {suggest(name, self.devices)}")
        if kind not in FAULT_KINDS:
            raise InputError(f"{kind!r:.60} is not a known fault; {suggest(kind, FAULT_KINDS)}")
        device, start = self.devices[name], self.readings + after
        if kind == "overload" and not isinstance(device, Meter):
            raise InputError(f"only a meter can be overloaded, and {name} is none")
        if seconds is None:
            late_s = 1.2 * self.spec.instruments[name].options.timeout
            if channels := self.spec.duties[name].meter_channels:
                relays_s = RELAY_S * len(channels) * (channels != (None,))
                late_s += 4 * (self.spec.reading_time_s + relays_s)
            seconds = {"late": late_s, "hang": math.inf}.get(kind, _AWAY_S)
        target = device.usual_target if matching is None else matching
        fault = InjectedFault(kind, seconds, target, lambda: self.readings >= start, skip, times)
        device.faults.add(fault)
        return fault

    def heal(self) -> None:
        """End all faults, whether under way or waiting."""
        for device in self.devices.values():
            device.heal()


@contextmanager
def serve_bench(
    spec: BenchSpec, path: Path, *, seed: int = 0, fast: bool = False, ptys: bool = True
) -> Iterator[ServedBench]:
    """Serve every wired instrument, real or simulated, and write the bench file to `path`.

    `seed` makes the same world as it does for a run. If `fast`, meters answer without waiting.
    Serial instruments are on pseudo-terminals if `ptys` and the system has any, else on sockets.
    """
    if path.is_file() and not read_text(path, MEGABYTE).startswith(_HEADING[:24]):
        raise InputError(f"{path} was not written by `hil serve`: name another file with -o")
    world = make_world(spec, seed, SkippingClock() if fast else WallClock())
    imitations = {name: imitate(spec, name, world) for name in spec.duties}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-serve-")))
        tables, addresses = {}, {}
        for index, (name, imitation) in enumerate(imitations.items()):
            key, addresses[name] = _listen(
                imitation, folder / f"tty{index}", ptys and HAS_PTYS, stack
            )
            tables[name] = imitation.table | {key: addresses[name]}
        write_atomically(path, _HEADING + tomli_w.dumps(_bench_table(spec, tables)))
        devices = {name: imitation.device for name, imitation in imitations.items()}
        models = {name: imitation.model for name, imitation in imitations.items()}
        served = ServedBench(spec, path, world, devices, models, addresses)
        stack.callback(served.heal)
        yield served


def _listen(imitation: Imitation, link: Path, ptys: bool, stack: ExitStack) -> tuple[str, str]:
    """The key that holds the instrument's address, and the address."""
    device = imitation.device
    on_visa = isinstance(device, ScpiDevice)
    if isinstance(device, ScpiDevice) and imitation.vxi11:
        number = stack.enter_context(closing(TcpPort(Vxi11({"inst0": device})))).number
        return "resource", f"TCPIP::{LOOPBACK},{number}::inst0::INSTR"
    if isinstance(device, ScpiDevice) and imitation.prologix:
        number = stack.enter_context(closing(TcpPort(Prologix({1: device})))).number
        return "resource", f"PRLGX-TCPIP::{LOOPBACK}::{number}::INTFC"
    if on_visa:
        device.bridged &= ptys
    if ptys and not isinstance(device, Iiod) and (device.bridged or not on_visa):
        stack.enter_context(closing(PtyPort(device, link)))
        return ("resource", f"ASRL{link}::INSTR") if on_visa else ("port", str(link))
    number = stack.enter_context(closing(TcpPort(device))).number
    if isinstance(device, Iiod):
        return "uri", f"ip:{LOOPBACK}:{number}"
    if on_visa:
        return "resource", f"TCPIP::{LOOPBACK}::{number}::SOCKET"
    return "port", f"socket://{LOOPBACK}:{number}"


def _bench_table(spec: BenchSpec, instruments: dict[str, dict[str, Any]]) -> dict[str, Any]:
    table = _with_whole_paths(toml_table(spec.text, spec.name), spec.file)
    table.pop("simulation", None)
    limits = table.setdefault("limits", {})
    # What stands in for a user's driver may round the gain to other steps.
    if "max_tx_gain" not in limits or not all(
        is_built_in(i.driver) for i in spec.instruments.values()
    ):
        limits["max_tx_gain"] = f"{spec.max_tx_gain_db:g} dB"
        table["tx_gain"] = f"{spec.tx_gain_db:g} dB"
    return {**table, "virtual": True, "instruments": instruments}


def _with_whole_paths(typed: Any, parsed: object) -> Any:
    """`typed` with each path as it was resolved, so that the new file may be in any folder."""
    if isinstance(parsed, Path):
        return parsed.as_posix()
    if isinstance(parsed, BaseModel) and isinstance(typed, dict):
        return {k: _with_whole_paths(v, getattr(parsed, k, None)) for k, v in typed.items()}
    if isinstance(parsed, dict) and isinstance(typed, dict):
        return {k: _with_whole_paths(v, parsed.get(k)) for k, v in typed.items()}
    if isinstance(parsed, tuple) and isinstance(typed, list):
        return list(map(_with_whole_paths, typed, parsed))
    return typed
