"""The `[simulation]` table, checked against its bench and sealed away from the controller."""

from collections.abc import Sequence
from dataclasses import replace

from drivers.wiring import Pin, Wiring
from hil.bench.file.schema import BenchFile
from hil.bench.file.wiring import WiringReader
from hil.bench.spec import BenchSpec
from models.antenna import Antenna
from sims.blueprint import Blueprint, WiringFaults
from sims.scenario import Scenario


class SimulatedBenchFile(BenchFile):
    simulation: Scenario = Scenario()


def with_blueprint(spec: BenchSpec, file: SimulatedBenchFile, reader: WiringReader) -> BenchSpec:
    """`spec` with all that its simulated world is made from."""
    blueprint = Blueprint(
        file.simulation,
        spec.wiring,
        _read_faults(reader, file, spec.wiring),
        _true_antenna(reader, file, spec.wiring),
        file.simulation.environment or file.antenna.environment,
        spec.switches,
        spec.diodes,
        spec.tx_gain_db,
        spec.frequency_hz,
    )
    return replace(spec, blueprint=blueprint)


def _true_antenna(reader: WiringReader, file: SimulatedBenchFile, wiring: Wiring) -> Antenna | None:
    """Check the scenario, and return the true antenna if it names one."""
    scenario = file.simulation
    for name in ("gain_errors", "phase_errors"):
        errors = getattr(scenario.transmitter, name)
        if errors is not None and len(errors) != len(wiring.tx):
            problem = f"give one value for each of the {len(wiring.tx)} [[tx]] tables"
            raise reader.error(("simulation", "transmitter", name), problem)
    if "k_factor" in scenario.channel.model_fields_set and scenario.channel.kind != "rician":
        raise reader.error(("simulation", "channel", "k_factor"), 'this needs kind = "rician"')
    sides = ("tx", wiring.tx), ("rx", wiring.rx)
    pixel = [f"{side}{n}" for side, ends in sides for n, end in enumerate(ends) if end.antenna]
    if scenario.turntable not in ("", *pixel):
        problem = "only a pixel antenna has a pattern to turn, and this bench has "
        raise reader.error(("simulation", "turntable"), problem + (", ".join(pixel) or "none"))
    key = ("simulation", "antenna")
    true = None if scenario.antenna is None else reader.antenna(key, scenario.antenna)
    for antenna in filter(None, (end.antenna for end in wiring.tx + wiring.rx)):
        if true is not None and true.switch_count != antenna.switch_count:
            counts = f"{true.switch_count} switches and the bench's has {antenna.switch_count}"
            raise reader.error(key, f"this antenna has {counts}")
        if (scenario.environment or file.antenna.environment) == "sphere" and not (
            true or antenna
        ).sphere:
            table = "simulation" if scenario.environment or true else "antenna"
            problem = 'the antenna holds only the azimuth cut: use "planar"'
            raise reader.error((table, "environment"), problem)
    return true


def _read_faults(reader: WiringReader, file: SimulatedBenchFile, wiring: Wiring) -> WiringFaults:
    given = file.simulation.switches
    switch_pins = frozenset(pin for end in wiring.tx + wiring.rx for pin in end.switches.pins)

    def pins(name: str, texts: Sequence[str]) -> tuple[Pin, ...]:
        key = ("simulation", "switches", name)
        found = reader.pins(key, texts)
        for pin in found:
            if pin not in switch_pins:
                raise reader.error(key, f"no switch is on {pin}")
        return found

    crossed = pins("swapped", [text for pair in given.swapped for text in pair])
    if not len(crossed) == len(set(crossed)) == 2 * len(given.swapped):
        problem = 'give pairs of single pins, each pin once, as in [["board:3", "board:4"]]'
        raise reader.error(("simulation", "switches", "swapped"), problem)
    return WiringFaults(
        frozenset(pins("stuck_closed", given.stuck_closed)),
        frozenset(pins("stuck_open", given.stuck_open)),
        frozenset(pins("dead", given.dead)),
        switch_pins
        if given.inverted is True
        else frozenset(pins("inverted", given.inverted or ())),
        {pin: crossed[index ^ 1] for index, pin in enumerate(crossed)},
    )
