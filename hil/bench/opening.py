"""Opening and closing a bench."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hil.bench.assembly import assemble
from hil.bench.bench import Bench
from hil.bench.spec import BenchSpec
from hil.bench.station import silence_all


@contextmanager
def open_bench(
    spec: BenchSpec,
    seed: int = 0,
    *,
    start_s: float = 0.0,
    notify: Callable[[str], None] | None = None,
) -> Iterator[Bench]:
    parts = assemble(spec, seed, start_s)
    bench = Bench(
        spec, parts.members, parts.clock, parts.world, notify or warnings.warn, lambda: None
    )
    try:
        for member in parts.members:
            member.connect()
        yield bench
    finally:
        bench.close()
        silence_all([m for m in parts.members if m.duty.tx_channels], fully=True)
