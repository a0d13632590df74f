"""From a spec to instruments that are not yet connected."""

from dataclasses import dataclass, replace

from drivers.clock import WallClock
from drivers.protocols import Clock
from hil.bench.assembly.twins import make_world
from hil.bench.connected import ConnectedInstrument
from hil.bench.spec import BenchSpec
from sims.clock import VirtualClock
from sims.twin import Twin, TwinOptions


@dataclass(frozen=True)
class Assembly:
    """Radios come first in `instruments`, so that they are connected and muted first.

    `world` is the simulated one, or None. It has no type here, as `BenchSpec.blueprint` has none.
    """

    instruments: tuple[ConnectedInstrument, ...]
    clock: Clock
    world: object


def assemble(
    spec: BenchSpec, seed: int, start_s: float = 0.0, *, transmit: bool = True
) -> Assembly:
    """Beside twins, a real radio or board gets a shadow that tells the world what it was sent."""
    clock = VirtualClock(start_s) if spec.all_twins else WallClock(start_s)
    world = make_world(spec, seed, clock) if spec.twins else None
    instruments, shadows = [], []
    for name, wired in spec.duties.items():
        instrument, duty = spec.instruments[name], replace(wired, stays_muted=not transmit)
        if instrument.simulated:
            instruments.append(
                ConnectedInstrument(instrument.driver_type(instrument.options, duty, world), duty)
            )
            continue
        instruments.append(ConnectedInstrument.real(instrument, duty, spec.path))
        if world and (duty.tx_channels or duty.pins or duty.bias_channels):
            driven = replace(duty, meter_channels=(), rx_channels=())
            shadows.append(ConnectedInstrument(Twin(TwinOptions(), driven, world), driven))
    # A receiver takes its zero when it connects, so pure transmitters are silenced before that.
    instruments.sort(
        key=lambda instrument: (not instrument.duty.tx_channels, bool(instrument.duty.rx_channels))
    )
    return Assembly((*instruments, *shadows), clock, world)
