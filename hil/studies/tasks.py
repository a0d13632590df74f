"""The work of a study. An answer depends on its task and number alone, wherever it is made."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hil.optimize.codebooks.baselines import kmeans_codebook, lloyd_codebook, random_codebook
from hil.optimize.codebooks.pattern_space import design_codebook
from hil.optimize.optimum import find_optimum
from hil.source import code_identity
from hil.studies.load_tables import LOAD_TABLES, content_key
from hil.studies.schema import Case
from models.arrays import Complexes
from models.channel import rayleigh
from models.coder import to_coder
from models.errors import InputError
from models.files.codebook_file import Codebook
from models.link import Link
from models.network import Network

# Independent random streams, so that no codebook is tried on a channel that it was trained on.
TEST_STREAM, TRAINING_STREAM, _DESIGN_STREAM = 1, 2, 3


class Computation(Protocol):
    """Answers 0 to `count` - 1, each of about `cost_s`. Equal keys mean equal answers."""

    @property
    def key(self) -> str: ...
    @property
    def count(self) -> int: ...
    @property
    def cost_s(self) -> float: ...
    @property
    def needs(self) -> "Computation | None": ...

    def answer(self, number: int, needed: Sequence[Any]) -> Any:
        """Plain JSON values. `needed` holds the answers of `needs`."""


class ChannelResult(NamedTuple):
    """One channel's result. `coders` are kept for training channels only."""

    p_dc_w: float
    bound_p_dc_w: float
    peak_rf_power_w: float
    cpu_s: float
    coders: list[str]


@dataclass(frozen=True, eq=False)
class ChannelSearches:
    """A case on `count` random channels. Its codebook is `coders`, or what `needs` designs."""

    link: Link
    case: Case
    seed: int
    stream: int
    count: int
    coders: tuple[str, ...] = ()
    needs: "CodebookDesign | None" = None

    @cached_property
    def key(self) -> str:
        # Files count by their content.
        skipped = self.case.idle_keys() | {"antenna", "codebook", "design", "design_effort"}
        if self.case.rx == 1 and self.case.beamforming == "optimal":  # Nothing to combine.
            skipped |= {"combining", "phase_bits", "beamforming"}
        settings = self.case.model_dump(mode="json", exclude=skipped | LOAD_TABLES)
        for key in LOAD_TABLES - skipped:
            # Whichever frequency counts, the antenna's or the study's, is in the key.
            settings[key] = (
                content_key(getattr(self.case, key)),
                self.case.pixel_antenna().frequency_hz,
            )
        needed = self.needs and self.needs.key
        return task_key(settings, _digest(self.case), self.seed, self.stream, self.coders, needed)

    @property
    def cost_s(self) -> float:
        """A rough guess, which sizes the batches and weighs the progress."""
        case, models = self.case, self.link.antennas
        if case.coding in ("fixed", "codebook"):
            return 0.001 * len(models)
        search = 0.003 * case.rounds * 2.0 ** (case.block_size - 10)
        if case.method == "pool":
            search = search / 2 + 0.15 * case.effort_for(self.link)
        if case.coding == "continuous":
            search = search + 0.05 if case.method == "pool" else 0.04 * case.starts
        return 0.002 + search * sum(model.switch_count for model in models) / 39

    def answer(self, number: int, needed: Sequence[Any]) -> ChannelResult:
        channel = draw_channel(self.link, (self.seed, self.stream, number))
        rng = np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.stream, number))
        )
        coders, started_s = tuple(needed[0]) if needed else self.coders, time.thread_time()
        best = find_optimum(self.link, channel, self.case, coders, rng)
        used = [coder for coder in (*best.setting.tx_coders, *best.setting.rx_coders) if coder]
        return ChannelResult(
            best.p_dc_w,
            best.bound_p_dc_w,
            max(best.rf_power_w),
            time.thread_time() - started_s,
            used if self.stream == TRAINING_STREAM else [],
        )


@dataclass(frozen=True, eq=False)
class CodebookDesign:
    """One codebook. K-means `needs` the best coders of its training channels."""

    model: Network
    case: Case
    size: int
    seed: int
    needs: ChannelSearches | None = None
    count = 1

    @cached_property
    def key(self) -> str:
        case = self.case
        recipe = case.design, self.size, case.design_effort if case.design == "pattern" else None
        table = case.varactors or case.switches
        loads = content_key(table) if table else repr((case.switch_on, case.switch_off))
        hertz = case.pixel_antenna().frequency_hz or case.frequency
        training = self.needs and (self.needs.key, self.needs.count)
        return task_key(recipe, _digest(case), case.pattern, loads, hertz, self.seed, training)

    @property
    def cost_s(self) -> float:
        if self.case.design == "pattern":
            return self.case.design_effort + 0.008 * self.size
        return 0.008 * self.size if self.case.design == "lloyd" else 0.1

    def answer(self, number: int, needed: Sequence[Any]) -> list[str]:
        design, model = self.case.design, self.model
        if design == "pattern":
            return list(design_codebook(model, self.size, self.case.design_effort, self.seed))
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_DESIGN_STREAM,)))
        if design == "kmeans":
            optimal = Codebook(
                tuple(coder for row in needed for coder in ChannelResult(*row).coders)
            )
            return list(map(to_coder, kmeans_codebook(optimal.bits, self.size, rng)))
        if design == "lloyd":
            return list(map(to_coder, lloyd_codebook(model, self.size, rng)))
        return list(map(to_coder, random_codebook(model.switch_count, self.size, rng)))


def trials_for(case: Case, seed: int, channels: int) -> ChannelSearches:
    """The task of one point. Its files are read and checked here, never on a worker."""
    if case.coding == "codebook" and case.design is not None:
        return ChannelSearches(
            case.link(), case, seed, TEST_STREAM, channels, (), designing_for(case, seed)
        )
    link = case.link()
    return ChannelSearches(link, case, seed, TEST_STREAM, channels, case.given_coders(link))


def designing_for(case: Case, seed: int) -> CodebookDesign:
    """Training uses pixel antennas at both ends, and the rest of the case as it is."""
    training = case.model_copy(
        update={
            **{"tx": case.training_tx, "rx": case.training_rx, "fixed_tx": (), "fixed_rx": ()},
            **{"coding": "binary", "beamforming": "optimal"},
        }
    )
    link = training.link()
    if link.tx[0].switch_count == 0:
        raise InputError("the antenna has no switches, so it has no codebook")
    trials = ChannelSearches(link, training, seed, TRAINING_STREAM, case.training_channels)
    needs = trials if case.design == "kmeans" else None
    return CodebookDesign(link.tx[0], case, case.codebook_size or 1, seed, needs)


def draw_channel(link: Link, name: tuple[int, int, int]) -> Complexes:
    """Rayleigh H_C for a seed, stream and number. More antennas extend the channel of fewer."""
    side, rows = max(model.n_eff for model in link.antennas), []
    for n, receiver in enumerate(link.rx):
        rng = np.random.default_rng(np.random.SeedSequence(name[0], spawn_key=(*name[1:], n)))
        blocks = zip(rayleigh((len(link.tx), side, side), rng), link.tx, strict=True)
        rows.append([block[: receiver.n_eff, : sender.n_eff] for block, sender in blocks])
    return np.block(rows)


def _digest(case: Case) -> str:
    """Of the antenna as stored. Anything computed from it rounds otherwise on another processor."""
    antenna = case.pixel_antenna()
    field = antenna.sphere if case.environment == "sphere" and antenna.sphere else antenna
    arrays = antenna.z, field.e_oc, field.basis
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def task_key(*parts: object) -> str:
    text = json.dumps([code_identity(), *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
