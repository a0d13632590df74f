"""From one sweep table to the parameters of its runs, each checked against the bench."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from hil.bench import BenchSpec
from hil.bench.assembly.twins import check_simulable
from hil.campaigns.columns import typed_cell
from hil.campaigns.points import AXES
from hil.campaigns.schema import MAX_POINTS, SweepTable
from hil.campaigns.strategies import own_strategies
from hil.runs.own_strategy import OwnStrategy
from hil.runs.search import check_search, codebook_coders
from hil.runs.settings_csv import read_settings
from hil.runs.store.record import Header, setting_to_json
from hil.strategies.registry import DEFAULT_STRATEGY, default_budget
from models.errors import InputError
from models.files.toml_file import key_error

Key = tuple[str | int, ...]
# A settings file's column with one of these headings names its rows.
_NAME_HEADINGS = ("name", "label", "setting")
_DERIVED = {"frequency": "frequency_hz", "tx_gain": "tx_gain_db", "tx": "tx", "rx": "rx"}


@contextmanager
def blaming(source: str, *key: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise key_error(source, key, str(error)) from error


def check_count(count: int, source: str, key: Key) -> None:
    if not 0 < count <= MAX_POINTS:
        raise key_error(source, key, f"{count:,} points; the limits are 1 to {MAX_POINTS:,}")


@dataclass
class SweepChecker:
    """Collects the `warnings` and the users' `strategies` of all the sweeps that it is given."""

    spec: BenchSpec
    source: str
    folder: Path
    seed: int
    warnings: dict[str, None]
    strategies: dict[str, OwnStrategy] = field(default_factory=dict)

    def runs(self, sweep: SweepTable, keys: Mapping[str, Key]) -> list[dict[str, Any]]:
        """`keys` locates, for errors, each key that is not in `[sweep]`, and the table under ""."""
        spec, table = self.spec, keys.get("", ("sweep",))

        def at(key: str) -> Any:
            return blaming(self.source, *keys.get(key, ("sweep", key)))

        for key, argument in _DERIVED.items():
            for value in getattr(sweep, key):
                with at(key):
                    derived = spec.derive(**{argument: value})
                    if key == "frequency" and spec.simulated:
                        check_simulable(derived, swept=value != spec.frequency_hz)
                    if key == "frequency" or not sweep.frequency:
                        self.warnings |= dict.fromkeys(derived.warnings)
        if not sweep.frequency:
            self.warnings |= dict.fromkeys(spec.warnings)
            if spec.simulated:
                check_simulable(spec, swept=False)
        with at("codebook"):
            coders = {path: codebook_coders(path, spec) for path in sweep.codebook}
            searches = _searches(sweep)
        with at("strategy"):
            own = own_strategies((name for name, _ in searches), self.folder)
            self.strategies = own | self.strategies
        with at("options"):
            if sweep.options and not own:
                raise InputError('options are for a strategy of your own, as in "mine.py:search"')
            code = {name: strategy.header_options(sweep.options) for name, strategy in own.items()}

        @cache
        def methods(tx: Any, rx: Any) -> list[dict[str, Any]]:
            active, found = spec.derive(tx=tx, rx=rx), []
            for (name, book), given in product(searches, sweep.budget or [None]):
                budget = default_budget(active.link) if given is None else given
                options = {"codebook": coders.get(book, ()) if book else (), "track_s": sweep.track}
                with blaming(self.source, *table):
                    header = Header("run", name, budget, self.seed, options | code.get(name, {}))
                    check_search(header, active)
                found.append({"strategy": name, "codebook": book and str(book), "budget": budget})
            with at("settings"):
                return found + _held(sweep, active)

        gains = [spec.derive(tx_gain_db=gain).tx_gain_db for gain in sweep.tx_gain]
        carriers = sweep.frequency or [spec.frequency_hz], gains or [spec.tx_gain_db]
        antennas = list(product(sweep.tx or [spec.active_tx], sweep.rx or [spec.active_rx]))
        each = math.prod(map(len, carriers)) * sweep.repeats
        check_count(each * len(antennas) * max(len(sweep.budget), 1), self.source, table)
        check_count(each * sum(len(methods(*ends)) for ends in antennas), self.source, table)
        return [
            dict.fromkeys(AXES)
            | {"frequency_hz": frequency, "tx_gain_db": gain, "tx": tx, "rx": rx, "repeat": repeat}
            | method
            for repeat, frequency, gain, (tx, rx) in product(
                range(1, sweep.repeats + 1), *carriers, antennas
            )
            for method in methods(tx, rx)
        ]


def _searches(sweep: SweepTable) -> list[tuple[str, Path | None]]:
    """Codebooks multiply only the strategy that uses them."""
    default = ["codebook"] if sweep.codebook else [] if sweep.holds else [DEFAULT_STRATEGY]
    strategies = sweep.strategy or default
    if sweep.codebook and "codebook" not in strategies:
        raise InputError('no strategy would use it: add "codebook" to sweep.strategy')
    books: Sequence[Path | None] = sweep.codebook or [None]
    return [
        (name, book) for name in strategies for book in (books if name == "codebook" else [None])
    ]


def _held(sweep: SweepTable, spec: BenchSpec) -> list[dict[str, Any]]:
    """A point keeps its own copy of a given setting, so resuming needs the file no more."""
    held: list[dict[str, Any]] = [
        {"setting": f"best of {'point ' * isinstance(named, int)}{named}", "best_of": named}
        for named in sweep.best_of
    ]
    if sweep.settings is None:
        return held
    table = read_settings(sweep.settings, spec.link)
    if len(table.settings) > MAX_POINTS:
        raise InputError(f"each row is a point, and the limit is {MAX_POINTS:,}: use `hil measure`")
    labels = (cells for key, cells in table.columns.items() if key.lower() in _NAME_HEADINGS)
    names = next((cells for cells in labels if all(cells) and len(set(cells)) == len(cells)), ())
    for row, setting in enumerate(table.settings):
        columns = {
            heading: typed_cell(cells[row])
            for heading, cells in table.columns.items()
            if cells is not names
        }
        name = names[row] if names else f"row {row + 1}"
        held.append(
            {"setting": name, "row": row + 1, "given": setting_to_json(setting), "columns": columns}
        )
    return held
