"""From a spec to instruments that are not yet connected."""

from dataclasses import dataclass, replace

from drivers.clock import WallClock
from drivers.protocols import Clock
from hil.bench.connected import ConnectedInstrument
from hil.bench.spec import BenchSpec
from sims.clock import VirtualClock
from sims.twin import Twin, TwinOptions
from sims.world import World


@dataclass(frozen=True)
class Assembly:
    """Radios come first in `instruments`, so that they are the first to be connected and muted."""

    instruments: tuple[ConnectedInstrument, ...]
    clock: Clock
    world: World | None


def assemble(spec: BenchSpec, seed: int, start_s: float = 0.0) -> Assembly:
    """Beside twins, a real radio or board gets a shadow that tells the world what it was sent."""
    twins = [name for name in spec.duties if spec.instruments[name].simulated]
    clock = VirtualClock(start_s) if len(twins) == len(spec.duties) else WallClock(start_s)
    world = World(spec.blueprint, seed, clock, spec.frequency_hz) if twins else None
    instruments, shadows = [], []
    for name, duty in spec.duties.items():
        instrument = spec.instruments[name]
        if instrument.simulated:
            instruments.append(
                ConnectedInstrument(instrument.driver_type(instrument.options, duty, world), duty)
            )
            continue
        instruments.append(
            ConnectedInstrument(instrument.driver_type(instrument.options, duty), duty)
        )
        if world and (duty.tx_channels or duty.pins):
            driven = replace(duty, meter_channels=(), rx_channels=())
            shadows.append(ConnectedInstrument(Twin(TwinOptions(), driven, world), driven))
    # A receiver takes its zero when it connects, so pure transmitters are silenced before that.
    instruments.sort(
        key=lambda instrument: (not instrument.duty.tx_channels, bool(instrument.duty.rx_channels))
    )
    return Assembly((*instruments, *shadows), clock, world)
