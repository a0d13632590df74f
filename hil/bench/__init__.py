"""The bench file, and the bench that it describes: instruments, limits, locks and shutdown."""

from drivers.measurement import Measurement
from hil.bench.bench import Bench
from hil.bench.loading import DEMO_TEXT, demo_bench, load_bench, parse_bench
from hil.bench.opening import open_bench
from hil.bench.spec import BenchSpec

__all__ = [
    "DEMO_TEXT",
    "Bench",
    "BenchSpec",
    "Measurement",
    "demo_bench",
    "load_bench",
    "open_bench",
    "parse_bench",
]
