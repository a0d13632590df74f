"""A run's readings as arrays, whole or a block at a time."""

import json
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hil.runs.result import Result, stored_result
from hil.runs.settings_table import PURPOSE, stored_columns
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.link_file import array_from_bytes, link_from_bytes
from hil.runs.store.record import RunRecord
from hil.runs.stored_model import stored_link
from models.arrays import Complexes, Integers, Reals
from models.link import Link
from models.loads import coder_numbers

Block: TypeAlias = dict[str, NDArray[Any]]

# Unit, second axis and meaning of each array.
VARIABLES = {
    "reading": ("1", None, "place in the run, from 0"),
    "unix_time_s": ("s", None, "seconds since 1970-01-01 UTC"),
    "time_s": ("s", None, "the bench's clock since the run began"),
    "purpose": ("", None, "what the reading was for"),
    "p_dc_w": ("W", None, "power in the loads, from the raw voltages"),
    "predicted_p_dc_w": ("W", None, "what the strategy expected"),
    "volts": ("V", "rectifier", "raw meter value"),
    "backoff_db": ("dB", None, "attenuation below the run's transmit gain"),
    "tx_coders": ("", "tx", "switch 0 first; 0 is closed and 1 is open"),
    "rx_coders": ("", "rx", "switch 0 first; 0 is closed and 1 is open"),
    "tx_weights": ("1", "tx", "complex amplitude; all zero when muted"),
    "rx_weights": ("1", "rx", "complex weight of the analog combiner"),
    "phasors": ("1", "rectifier", "the tone at the SDR receiver, in its own scale"),
}
# Readings converted at a time. More take more memory; fewer pay NumPy's overhead more often.
_BLOCK = 2000
# With no leading zero, and no more digits before the point than a float holds.
PLAIN_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


@dataclass(frozen=True, eq=False)
class RunData:
    """A stored run. Each array has a row per reading; a second axis is the antenna or rectifier.

    Values that a reading lacks are NaN, and `rx_weights` and `phasors` have no columns in a run
    without any. `channel` is the estimate of H_C, and `result` is None for an unfinished run.
    `columns` are the user's own from a file of settings: numbers if all their cells are, else text.
    `loads` has the coders of other loads than switches as numbers, shape (readings, ports), under
    names such as "tx0_states" and "rx0_biases_v".
    """

    record: RunRecord
    result: Result | None
    notes: tuple[str, ...]
    channel: Complexes | None
    reading: Integers
    unix_time_s: Reals
    time_s: Reals
    purpose: NDArray[np.str_]
    p_dc_w: Reals
    predicted_p_dc_w: Reals
    volts: Reals
    backoff_db: Reals
    tx_coders: NDArray[np.str_]
    rx_coders: NDArray[np.str_]
    tx_weights: Complexes
    rx_weights: Complexes
    phasors: Complexes
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    loads: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def run_id(self) -> str:
        return self.record.run_id


def load_run(run: str = "last", store: PathLike = DEFAULT_STORE) -> RunData:
    """A run as arrays, by its id or a unique start or end of it."""
    with Store(store) as opened:
        return run_data(opened, opened.find(run))


def run_data(store: Store, run: RunRecord, purpose: str | None = None) -> RunData:
    table = ReadingTable(store, run, purpose)
    parts = list(table.blocks())
    loads = [table.load_values(part) for part in parts]
    return RunData(
        run,
        stored_result(store, run),
        tuple(store.notes(run)),
        stored_channel(store, run),
        **{name: np.concatenate([part[name] for part in parts]) for name in VARIABLES},
        columns={name: as_array(cells) for name, cells in table.own_columns().items()},
        loads={name: np.concatenate([part[name] for part in loads]) for name in loads[0]},
    )


def as_array(cells: Sequence[str]) -> NDArray[Any]:
    """Numbers, with NaN for an empty cell, unless that would lose anything, as of "007"."""
    if any(cells) and all(not cell or PLAIN_NUMBER.fullmatch(cell) for cell in set(cells)):
        return np.array([float(cell or "nan") for cell in cells])
    return np.array(cells, dtype=str)


def stored_channel(store: Store, run: RunRecord) -> Complexes | None:
    """In the basis patterns of the antenna files."""
    found = store.attachments(run, "channel")
    return array_from_bytes(found[0].content) if found else None


def whole_channel(store: Store, run: RunRecord) -> Complexes | None:
    """With every mode of `final_link`."""
    found = store.attachments(run, "whole_channel")
    return array_from_bytes(found[0].content) if found else stored_channel(store, run)


def final_link(store: Store, run: RunRecord) -> Link:
    """The model that `whole_channel` belongs to: as the strategy refitted it, if it did."""
    found = store.attachments(run, "refitted")
    return link_from_bytes(found[0].content) if found else stored_link(store, run)


class ReadingTable:
    """A run's readings, or those of one `purpose`. `count` is how many they are."""

    def __init__(self, store: Store, run: RunRecord, purpose: str | None = None) -> None:
        self.store, self.run, self._purpose = store, run, purpose
        self.link = stored_link(store, run)
        self.count = run.readings if purpose is None else store.count(run, purpose)

    def blocks(self) -> Iterator[Block]:
        """Consecutive blocks with the same columns. No readings give one empty block."""
        rx_weights, phasors = self.store.database.execute(
            "SELECT max(rx_weights != '[]'), max(phasors != '[]') FROM readings WHERE run = ?",
            (self.run.number,),
        )[0]
        rows = self._rows()
        for _ in range(0, max(self.count, 1), _BLOCK):
            yield _block(list(islice(rows, _BLOCK)), self.link, bool(rx_weights), bool(phasors))

    def load_values(self, block: Block) -> Block:
        """A block's part of `RunData.loads`."""
        found = {}
        for end, models in (("tx", self.link.tx), ("rx", self.link.rx)):
            for number, model in enumerate(models):
                load, ports = model.load, model.switch_count
                if not load.on_off:
                    coders = block[f"{end}_coders"][:, number].tolist()
                    rows = [coder_numbers(coder, ports) for coder in coders]
                    values = np.array(rows, dtype=float if load.continuous else int)
                    found[f"{end}{number}_{load.words.key}"] = values.reshape(-1, ports)
        return found

    def own_columns(self) -> dict[str, list[str]]:
        """The user's, with a cell for each reading: empty for one of the voltage ramp."""
        if not (columns := stored_columns(self.store, self.run)):
            return {}
        repeats, taken = self.run.header.options["repeats"], count()
        places = [next(taken) // repeats if r["purpose"] == PURPOSE else -1 for r in self._rows()]
        return {
            name: ["" if n < 0 else cells[n] for n in places] for name, cells in columns.items()
        }

    def _rows(self) -> Iterator[sqlite3.Row]:
        rows = self.store.rows(self.run)
        return (row for row in rows if self._purpose in (None, row["purpose"]))


def _block(rows: Sequence[sqlite3.Row], link: Link, rx_weights: bool, phasors: bool) -> Block:
    """Decoded a column at a time, which is several times faster than a reading at a time."""

    def column(name: str, kind: type) -> NDArray[Any]:
        return np.array([row[name] for row in rows], dtype=kind)

    def table(name: str, width: int, kind: type) -> NDArray[Any]:
        values = json.loads(f"[{','.join(row[name] for row in rows)}]")
        if kind is not complex:
            return np.array(values, dtype=kind).reshape(len(rows), width)
        missing = [[np.nan, np.nan]] * width
        pairs = np.array([value or missing for value in values], dtype=float)
        return pairs.reshape(len(rows), 2 * width).view(complex)

    tx, rx, rectifiers = len(link.tx), len(link.rx), len(link.rectifiers)
    return {
        "reading": column("reading", np.int64),
        "unix_time_s": column("unix_time_s", float),
        "time_s": column("time_s", float),
        "purpose": column("purpose", str),
        "p_dc_w": column("p_dc_w", float),
        "predicted_p_dc_w": column("predicted_p_dc_w", float),
        "volts": table("volts", rectifiers, float),
        "backoff_db": column("backoff_db", float),
        "tx_coders": table("tx_coders", tx, str),
        "rx_coders": table("rx_coders", rx, str),
        "tx_weights": table("tx_weights", tx, complex),
        "rx_weights": table("rx_weights", rx * rx_weights, complex),
        "phasors": table("phasors", rectifiers * phasors, complex),
    }
