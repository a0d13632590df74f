"""The `[simulation]` table, checked against its bench and sealed away from the controller."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from drivers.wiring import End, Pin, Wiring
from hil.bench.assembly.room import (
    check_room,
    room_files,
    room_warnings,
    row_drawings,
    with_stated_arrays,
)
from hil.bench.file.loads import load_table, overridden, overridden_switches
from hil.bench.file.schema import BenchFile
from hil.bench.file.wiring import WiringReader
from hil.bench.spec import BenchSpec
from models.antenna import Antenna
from models.files.part_tables import SwitchTable, VaractorTable
from models.load_part import LoadPart
from sims.blueprint import Blueprint, WiringFaults
from sims.scenario import Scenario

_OF_STATES = {"states", "fixture_delay"}


class SimulatedBenchFile(BenchFile):
    simulation: Scenario = Scenario()


def with_blueprint(spec: BenchSpec, file: SimulatedBenchFile, reader: WiringReader) -> BenchSpec:
    """`spec` with all that its simulated world is made from."""
    blueprint = Blueprint(
        with_stated_arrays(file, file.simulation),
        spec.wiring,
        _read_faults(reader, file, spec.wiring),
        _true_antenna(reader, file, spec.wiring),
        file.simulation.environment or file.antenna.environment,
        dict(_true_parts(reader, file, spec.wiring)),
        spec.diodes,
        spec.tx_gain_db if file.simulation.at_tx_gain is None else file.simulation.at_tx_gain,
        spec.frequency_hz,
    )
    check_room(reader, blueprint)
    blueprint = replace(
        blueprint,
        files=room_files(reader, blueprint),
        drawings=row_drawings(reader, file, blueprint),
    )
    warnings = list(room_warnings(blueprint)) if spec.twins else []
    warnings += [w for part in blueprint.parts.values() for w in part.warnings(spec.frequency_hz)]
    lowered = file.tx_gain is not None and spec.tx_gain_db < spec.gains.highest_db
    if spec.twins and lowered and file.simulation.at_tx_gain is None:
        warnings.append(
            "tx_gain does not change the simulated power, because received_power is taken to be "
            f'that at tx_gain: add at_tx_gain = "{spec.gains.highest_db:g} dB" under [simulation] '
            "to make it do so"
        )
    return replace(spec, blueprint=blueprint, simulation_warnings=tuple(warnings))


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
    if reader.kept is not None:  # A run keeps the controller's antennas, not the simulator's.
        return None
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


def _true_parts(
    reader: WiringReader, file: SimulatedBenchFile, wiring: Wiring
) -> Iterator[tuple[End, LoadPart]]:
    """The networks and varactors whose true values the scenario states."""
    switches, varactors = file.simulation.switches, file.simulation.varactors
    if limit := next((k for k in ("min_bias", "max_bias") if k in varactors.model_fields_set), ""):
        raise reader.error(("simulation", "varactors", limit), "a limit belongs under [varactors]")
    tables = [load_table(file, (), table)[1] for table in file.tx + file.rx]
    pairs = list(zip(wiring.tx + wiring.rx, tables, strict=True))
    stated = any(end.antenna and isinstance(t, SwitchTable) and t.states for end, t in pairs)
    for name in sorted({"states", "error", "fixture_delay"} & switches.model_fields_set):
        if not stated:
            raise reader.error(("simulation", "switches", name), "no antenna has `states`")
    for end, nominal in pairs:
        if isinstance(nominal, VaractorTable):
            if varactors.model_fields_set & VaractorTable.model_fields.keys():
                yield (
                    end,
                    reader.parts.part(("simulation", "varactors"), overridden(nominal, varactors)),
                )
        elif end.antenna and nominal.states and (given := switches.model_fields_set & _OF_STATES):
            key = ("simulation", "switches", max(given))
            true = SwitchTable().model_copy(
                update={name: getattr(switches, name) for name in given}
            )
            if len(true.states or ()) not in (0, count := len(nominal.states or ())):
                raise reader.error(key, f"the bench's loads have {count} states")
            yield end, reader.parts.part(key, overridden_switches(nominal, true))


def _channels(
    reader: WiringReader, file: SimulatedBenchFile, wiring: Wiring, name: str
) -> frozenset[Pin]:
    key = ("simulation", "varactors", name)
    found = frozenset(reader.pins(key, getattr(file.simulation.varactors, name)))
    for channel in sorted(found.difference(*(end.biases for end in wiring.tx + wiring.rx))):
        raise reader.error(key, f"no varactor is on {channel}")
    return found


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
        _channels(reader, file, wiring, "dead"),
        _channels(reader, file, wiring, "open"),
    )
