"""The work of a comparison. Each task carries its bench and its code, so it needs no file."""

import hashlib
import sys
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from drivers.errors import SafetyTrip
from hil.bench import BenchSpec
from hil.bench.assembly.twins import channel_moves, on_channel
from hil.bench.model import BenchModel
from hil.runs import scoring
from hil.runs.driver_files import driver_hashes
from hil.runs.events import Event, Measured
from hil.runs.search import plan_for
from hil.runs.session import open_session
from hil.runs.store import Store
from hil.runs.store.record import Header, ratio_db
from hil.studies.comparison.strategies import ComparedStrategy
from hil.studies.tasks import task_key
from models.errors import InputError
from models.files.digests import hashes
from models.files.toml_file import toml_table

# Rough guesses for each antenna, which size the batches and weigh the progress.
_READING_S, _OPTIMUM_S = 0.004, 0.7


class RunScore(NamedTuple):
    """One run, in true powers. `optimum_w` is given only where the channel moves.

    `leaders` has the count of readings and the true power each time that a reading was the highest
    so far. `trip` says why the run ended, if it passed the voltage limit; its power is then 0.
    """

    true_p_dc_w: float
    optimum_w: float | None
    gain_db: float | None
    readings: int
    leaders: list[tuple[int, float]]
    warnings: list[str]
    trip: str | None


@dataclass(frozen=True, eq=False)
class Optima:
    """The optimum on each of `count` channels, of the seeds from `seed` on."""

    spec: BenchSpec
    seed: int
    count: int
    needs: None = None

    @cached_property
    def key(self) -> str:
        spec, truth = self.spec, scoring.TrueBench(self.spec, self.seed).truth
        # A spec may have been turned since it was read.
        models = (*truth.link.tx, *truth.link.rx)
        arrays = [truth.channel, *(array for model in models for array in (model.z, model.modes))]
        true = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        conditions = spec.tx_gain_db, spec.frequency_hz, spec.active_tx, spec.active_rx
        values = toml_table(spec.text, spec.name)
        # A driver's file gives the defaults of its twin's keys.
        files = hashes(spec.digests), driver_hashes(spec)
        return task_key("optima", repr(values), files, true, conditions, self.seed)

    @property
    def cost_s(self) -> float:
        return _OPTIMUM_S * _antenna_count(self.spec)

    def answer(self, number: int, needed: Sequence[Any]) -> float:
        seed = self.seed + number
        return scoring.optimum_w(scoring.TrueBench(on_channel(self.spec, seed), seed))


@dataclass(frozen=True, eq=False)
class Runs:
    """One strategy on each of the channels of `optima`, as `hil run` would run it."""

    optima: Optima
    model: BenchModel
    strategy: ComparedStrategy
    budget: int
    needs: None = None

    @cached_property
    def key(self) -> str:
        calibrations = [hashlib.sha256(f.content).hexdigest() for f in self.model.calibrations]
        return task_key("runs", self.optima.key, calibrations, self.strategy.identity, self.budget)

    @property
    def count(self) -> int:
        return self.optima.count

    @property
    def cost_s(self) -> float:
        return _READING_S * self.budget * _antenna_count(self.optima.spec)

    @property
    def header(self) -> Header:
        strategy = self.strategy
        name = strategy.own.name if strategy.own else strategy.label
        return Header("run", name, self.budget, self.optima.seed, strategy.options)

    def answer(self, number: int, needed: Sequence[Any]) -> RunScore:
        seed = self.optima.seed + number
        try:
            # What a strategy prints must not mix with the table or the JSON.
            with self.strategy.importable(), redirect_stdout(sys.stderr):
                return self._run(on_channel(self.optima.spec, seed), seed)
        except InputError as error:
            error.add_note(f"That was {self.strategy.label} on the channel of seed {seed}.")
            raise

    def _run(self, spec: BenchSpec, seed: int) -> RunScore:
        header, own = replace(self.header, seed=seed), self.strategy.own
        function, outcome, trip = own.load() if own else None, None, None
        highs: list[Measured] = []

        def listen(event: Event) -> None:
            if not isinstance(event, Measured) or event.purpose in ("offset", "trip"):
                return
            if not highs or event.p_dc_w > highs[-1].p_dc_w:
                highs.append(event)

        with (
            tempfile.TemporaryDirectory() as folder,
            Store(folder, create=True) as store,
            open_session(spec, store, header, model=self.model, on_event=listen) as loop,
        ):
            try:
                outcome = loop.drive(plan_for(loop.header, loop.link, loop.warn, function))
            except SafetyTrip as error:
                trip = str(error)
            true = scoring.TrueBench(spec, seed, loop.bench.time_s)
        leaders = [(high.reading.index + 1, true.power_w(high.reading.setting)) for high in highs]
        return RunScore(
            true.power_w(outcome.setting) if outcome else 0.0,
            scoring.optimum_w(true) if channel_moves(spec) else None,
            ratio_db(outcome.p_dc_w, outcome.baseline_p_dc_w) if outcome else None,
            loop.readings,
            leaders,
            loop.warnings,
            trip,
        )


def _antenna_count(spec: BenchSpec) -> int:
    return len(spec.active_tx) + len(spec.active_rx)
