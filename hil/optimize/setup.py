"""What to optimise and how: the one list of settings that commands, study files and calls share."""

import math
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hil.optimize.continuous.quasi_newton import STARTS
from hil.optimize.continuous.reactances import Reactances
from hil.optimize.solve import BLOCK_SIZE, DEFAULT_EFFORT, MAX_BLOCK_SIZE, ROUNDS, Method
from models.antenna import Antenna, Environment
from models.errors import InputError
from models.files.antenna_file import bundled_antenna, load_antenna
from models.files.codebook_file import MAX_CODERS, bundled_codebook, load_codebook
from models.files.digests import file_sha256
from models.files.part_tables import SwitchTable, VaractorTable
from models.files.toml_file import (
    AntennaPath,
    Dbm,
    Hertz,
    Impedance,
    Ohms,
    Ratio,
    RelativePath,
    Section,
    Whole,
)
from models.formats.load_files import files_of, switch_part, varactor_part
from models.link import Combining, Link, checked_coder
from models.loads import Load
from models.network import Pattern, fixed_antenna
from models.rectifier import Diode, Taylor
from models.switches import IDEAL_SWITCHES, Switches

# Limits above real use, so that a mistyped size is refused before it fills the memory.
MAX_ANTENNAS = 32
MAX_CHANNEL_SIDE = 2048


def _passive(ohm: complex) -> complex:
    if ohm.real < 0 or abs(ohm) > 1e12:
        raise InputError("a switch has a resistance of 0 or more, and at most 1e12 ohm")
    return ohm


def _numbers(value: object) -> object:
    if isinstance(value, str):
        return value if value.strip().lower() == "all" else value.replace(",", " ").split()
    return [value] if isinstance(value, int) else value


WORD = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_Count = Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)]
_Chosen = Annotated[tuple[Whole, ...] | Annotated[Literal["all"], WORD], BeforeValidator(_numbers)]
_Switch = Annotated[Impedance, AfterValidator(_passive)]
_Reactance = Annotated[Ohms, Field(ge=-1e9, le=1e9)]


class LinkSetup(Section):
    """The hardware. `fixed_tx` and `fixed_rx` number the antennas that have no pixels.

    `switches` and `varactors` are the tables of those names in a bench file. `frequency` is for
    them, where the antenna's file states none.
    """

    tx: _Count = 1
    rx: _Count = 1
    antenna: AntennaPath | None = None
    environment: Annotated[Environment, WORD] = "planar"
    fixed_tx: _Chosen = ()
    fixed_rx: _Chosen = ()
    switch_on: _Switch = 0j
    switch_off: _Switch = complex(IDEAL_SWITCHES.z_off)
    switches: SwitchTable | None = None
    varactors: VaractorTable | None = None
    frequency: Annotated[Hertz, Field(ge=1e6, le=1e12)] | None = None
    pattern: Annotated[Pattern, WORD] = "realized"
    combining: Annotated[Combining, WORD] = "dc"
    phase_bits: Annotated[Whole, Field(ge=1, le=16)] | None = None
    rectifier: Annotated[Literal["diode", "taylor"], WORD] = "diode"
    taylor_order: Annotated[Whole, Field(ge=2, le=40, multiple_of=2)] = 4
    load: Annotated[Ohms, Field(ge=1, le=1e9)] = 5000.0

    def pixel_antenna(self) -> Antenna:
        if self.antenna is None:
            return bundled_antenna()
        return _antenna(self.antenna.absolute(), file_sha256(self.antenna))

    def pixel_load(self) -> Load:
        table = self.varactors or self.switches
        if table is None:
            return Switches(self.switch_on, self.switch_off)
        key, own_hz = (
            "varactors" if self.varactors else "switches",
            self.pixel_antenna().frequency_hz,
        )
        frequency_hz = own_hz or self.frequency
        if own_hz and self.frequency and abs(self.frequency / own_hz - 1) > 1e-3:
            raise InputError(f"frequency: the antenna's is {own_hz / 1e9:g} GHz, so leave this out")
        if self.varactors and self.switches:
            raise InputError("varactors: a port has one load, so give these or switches, not both")
        if frequency_hz is None and (self.varactors or files_of(table)):
            raise InputError(
                f"{key}: the antenna file has no frequency, so give the key `frequency`"
            )
        try:
            part = switch_part(table) if isinstance(table, SwitchTable) else varactor_part(table)
            load = part.at(frequency_hz or 0.0)
            for ohm in load.table(1).ravel():
                _passive(ohm)
        except InputError as error:
            raise InputError(f"{key}: {error}") from error
        return load

    def link(self) -> Link:
        model = self.pixel_antenna().pattern_model(
            environment=self.environment,
            pattern=self.pattern,
            switches=self.pixel_load(),
        )
        ends = []
        for end, count, fixed in (("tx", self.tx, self.fixed_tx), ("rx", self.rx, self.fixed_rx)):
            plain = set(range(count) if fixed == "all" else fixed)
            if not plain <= set(range(count)):
                raise InputError(f"fixed_{end} must number antennas from 0 to {count - 1}")
            ends.append(tuple(fixed_antenna() if k in plain else model for k in range(count)))
        rectifier = (
            Diode(load_ohm=self.load)
            if self.rectifier == "diode"
            else Taylor(self.taylor_order, load_ohm=self.load)
        )
        link = Link(
            ends[0],
            ends[1],
            (rectifier,) * (self.rx if self.combining == "dc" else 1),
            self.combining,
            self.phase_bits if self.combining == "analog" else None,
        )
        if max(link.channel_shape) > MAX_CHANNEL_SIDE:
            raise InputError(
                f"the channel would have shape {link.channel_shape}, over the limit of "
                f"{MAX_CHANNEL_SIDE} rows or columns"
            )
        return link


class Setup(LinkSetup):
    """The hardware, the received power level, and the search."""

    power_dbm: Annotated[Dbm, Field(ge=-150, le=60)] = -30.0
    coding: Annotated[Literal["binary", "continuous", "codebook", "fixed"], WORD] = "binary"
    beamforming: Annotated[Literal["optimal", "svd"], WORD] = "optimal"
    method: Annotated[Method, WORD] = "pool"
    effort: Annotated[Ratio, Field(ge=0.01, le=1000)] | None = None
    block_size: Annotated[Whole, Field(ge=1, le=MAX_BLOCK_SIZE)] = BLOCK_SIZE
    rounds: Annotated[Whole, Field(ge=1, le=10_000)] = ROUNDS
    starts: Annotated[Whole, Field(ge=1, le=1000)] = STARTS
    min_reactance: _Reactance | None = None
    max_reactance: _Reactance | None = None
    varactor_loss: Annotated[Ohms, Field(ge=0, le=1e6)] = 0.0
    codebook: RelativePath | None = None
    codebook_size: Annotated[Whole, Field(ge=1, le=MAX_CODERS)] | None = None
    coder: str | None = None

    @model_validator(mode="after")
    def _ordered_limits(self) -> Self:
        if self.reactances.min_ohm >= self.reactances.max_ohm:
            limit = f"{self.reactances.max_ohm:g} ohm"
            raise InputError(f"min_reactance must be below the greatest reactance, {limit}")
        return self

    @property
    def power_w(self) -> float:
        return 10 ** (self.power_dbm / 10 - 3)

    @property
    def reactances(self) -> Reactances:
        return Reactances(
            -math.inf if self.min_reactance is None else self.min_reactance,
            math.inf if self.max_reactance is None else self.max_reactance,
            self.varactor_loss,
        )

    def effort_for(self, link: Link) -> float:
        """Unless it is given, less past four antennas or 39 switches, where steps take longer."""
        switches = [model.switch_count for model in link.antennas]
        return self.effort or DEFAULT_EFFORT * min(1.0, 4 / len(switches)) * 39 / max(39, *switches)

    def idle_keys(self) -> set[str]:
        """The settings that the others leave without effect."""
        continuous, pool = self.coding == "continuous", self.method == "pool"
        used = {
            ("phase_bits",): self.combining == "analog",
            ("taylor_order",): self.rectifier == "taylor",
            ("beamforming",): self.combining == "dc",
            ("method",): self.coding != "fixed",
            ("effort",): pool and self.coding != "fixed",
            ("block_size", "rounds"): self.coding == "binary" or (continuous and pool),
            ("starts",): continuous and not pool,
            ("min_reactance", "max_reactance", "varactor_loss"): continuous,
            ("switch_on", "switch_off"): not (continuous or self.switches or self.varactors),
            ("frequency",): self.frequency is not None and bool(self.switches or self.varactors),
            ("switches",): self.switches is not None and not continuous,
            ("varactors",): self.varactors is not None
            and not (continuous and self.reactances != Reactances()),
            ("codebook", "codebook_size"): self.coding == "codebook",
            ("coder",): self.coding == "fixed",
        }
        return {key for keys, matters in used.items() if not matters for key in keys}

    def replaces_loads(self, link: Link) -> bool:
        """Whether plain reactances stand in for the link's loads. Varactors are continuous as
        they are, unless the reactances have limits or loss of their own."""
        own = any(model.load.continuous for model in link.antennas)
        return self.coding == "continuous" and (not own or self.reactances != Reactances())

    def check_loads(self, link: Link) -> None:
        """Refuse a search that some antenna cannot have, or warn that it gets another."""
        paper = self.method == "paper" and self.coding != "fixed"
        if self.replaces_loads(link):
            if paper and link.mutual is not None:
                raise InputError(
                    "method: the paper's Algorithm 2 is for antennas that stand alone, and this "
                    "link's transmit antennas are coupled: leave this out"
                )
            return
        others = link.loads_text(lambda load: not load.on_off)
        if others and self.coding == "codebook":
            raise InputError(
                f"a codebook holds bits for switches, but {others}: leave out the codebook's "
                "options, and every state is searched"
            )
        if others and paper:
            raise InputError(
                "method: the paper's algorithms are for switches and plain reactances, but "
                f"{others}: leave this out"
            )
        stepped = link.loads_text(lambda load: not load.continuous)
        if stepped and self.coding == "continuous":
            warnings.warn(
                f"{stepped}, which continuous coding leaves as they are beside varactors: with a "
                "limit on the reactance or a varactor's loss, plain reactances replace every load",
                stacklevel=1,
            )

    def given_coders(self, link: Link, antennas: tuple[Antenna, ...] = ()) -> tuple[str, ...]:
        """The codebook or the one fixed coder, checked against the link's pixel antennas."""
        antennas = antennas or (self.pixel_antenna(),)
        if self.coding == "fixed" and self.coder is not None:
            for number, model in enumerate(link.antennas):
                if model.switch_count:
                    checked_coder(model, self.coder, f"the coder for {link.antenna_name(number)}")
            return (self.coder,)
        self.check_loads(link)
        if self.coding != "codebook":
            return ()
        name = "the bundled codebook" if self.codebook is None else str(self.codebook)
        book = bundled_codebook() if self.codebook is None else load_codebook(self.codebook)
        for antenna in antennas:
            book.check_antenna(antenna, name)
        if (self.codebook_size or 0) > len(book.coders):
            raise InputError(f"{name} has {len(book.coders)} coders, not {self.codebook_size}")
        return book.coders[: self.codebook_size]


def with_implied(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Naming a codebook or a coder is enough to choose that coding."""
    implied = {"codebook": "codebook", "codebook_size": "codebook", "design": "codebook"}
    codings = [coding for key, coding in {**implied, "coder": "fixed"}.items() if key in settings]
    return {"coding": codings[0], **settings} if codings else dict(settings)


def warn_of_idle(keys: Iterable[str]) -> None:
    for key in sorted(keys):
        warnings.warn(f"{key} has no effect with these settings", stacklevel=4)


@lru_cache(maxsize=8)
def _antenna(path: Path, sha256: str | None) -> Antenna:
    return load_antenna(path)
