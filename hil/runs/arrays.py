"""A run's readings as arrays, whole or a block at a time."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hil.runs.result import Result, stored_result
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.link_file import array_from_bytes, link_from_bytes
from hil.runs.store.record import RunRecord
from hil.runs.stored_model import stored_link
from models.arrays import Complexes, Integers, Reals
from models.link import Link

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


@dataclass(frozen=True, eq=False)
class RunData:
    """A stored run. Each array has a row per reading; a second axis is the antenna or rectifier.

    Values that a reading lacks are NaN, and `rx_weights` and `phasors` have no columns in a run
    without any. `channel` is the estimate of H_C, and `result` is None for an unfinished run.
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


def load_run(run: str = "last", store: PathLike = DEFAULT_STORE) -> RunData:
    """A run as arrays, by its id or a unique start or end of it."""
    with Store(store) as opened:
        record = opened.find(run)
        parts = list(blocks(opened, record))
        return RunData(
            record,
            stored_result(opened, record),
            tuple(opened.notes(record)),
            stored_channel(opened, record),
            **{name: np.concatenate([part[name] for part in parts]) for name in VARIABLES},
        )


def stored_channel(store: Store, run: RunRecord) -> Complexes | None:
    found = store.attachments(run, "channel")
    return array_from_bytes(found[0].content) if found else None


def final_link(store: Store, run: RunRecord) -> Link:
    """The model that the run's channel belongs to: as the strategy refitted it, if it did."""
    found = store.attachments(run, "refitted")
    return link_from_bytes(found[0].content) if found else stored_link(store, run)


def blocks(store: Store, run: RunRecord) -> Iterator[Block]:
    """Consecutive blocks with the same columns. A run with no readings gives one empty block."""
    link, rows = stored_link(store, run), store.rows(run)
    rx_weights, phasors = store.database.execute(
        "SELECT max(rx_weights != '[]'), max(phasors != '[]') FROM readings WHERE run = ?",
        (run.number,),
    )[0]
    for _ in range(0, max(run.readings, 1), _BLOCK):
        yield _block(list(islice(rows, _BLOCK)), link, bool(rx_weights), bool(phasors))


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
