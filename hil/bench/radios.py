"""What must hold between connected radios, and can be learnt only by asking them."""

from collections.abc import Sequence
from itertools import combinations

from drivers.errors import SetupFault
from hil.bench.connected import ConnectedInstrument
from hil.bench.spec import BenchSpec
from models.files.units import format_quantity


def check_radios(spec: BenchSpec, instruments: Sequence[ConnectedInstrument]) -> None:
    """From the `serial_number` and `reference_hz` of those drivers that have them."""
    for pair in combinations(instruments, 2):
        a, b = (instrument.name for instrument in pair)
        serial, other_serial = (getattr(one.driver, "serial_number", "") for one in pair)
        if serial and serial == other_serial:
            raise SetupFault(
                f"{a} and {b} are one radio (serial {serial}) under two addresses: declare it "
                "once, and choose its ports with `channel`"
            )
        clock, other_clock = (getattr(spec.instruments[n].options, "clock", None) for n in (a, b))
        a_hz, b_hz = (getattr(one.driver, "reference_hz", 0.0) for one in pair)
        if clock and clock == other_clock and a_hz and b_hz and a_hz != b_hz:
            beat = format_quantity(spec.frequency_hz * abs(a_hz / b_hz - 1), "Hz")
            raise SetupFault(
                f"xo_correction is {a_hz:.0f} on {a} and {b_hz:.0f} on {b}, so on the clock "
                f"{clock!r} their carriers would be {beat} apart: set both to that clock's "
                "frequency, with `iio_attr -u URI -d ad9361-phy xo_correction HZ`"
            )
