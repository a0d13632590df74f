"""CSV that a spreadsheet opens without changing a value. Units are in the column names."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.runs.arrays import Block, blocks
from hil.runs.store import Store
from hil.runs.store.database import utc_text
from hil.runs.store.record import RunRecord


def coder_cell(coder: str) -> str:
    """A spreadsheet would make a bare coder a number, and drop its leading zeros and last bits."""
    return f"b{coder}" if coder else ""


def text_cell(text: str) -> str:
    """One line that a spreadsheet cannot take for a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


def encoding_for(text: str) -> str:
    """Excel needs a byte-order mark to see UTF-8; other readers are better off without one."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def write_csv(store: Store, run: RunRecord, path: Path) -> None:
    # The label also keeps a note such as 1/2 or 007 from becoming a date or a number.
    notes = text_cell(" ".join(f"note: {note}" for note in store.notes(run)))
    with path.open("w", newline="", encoding=encoding_for(notes)) as file:
        writer = csv.writer(file)
        for number, block in enumerate(blocks(store, run)):
            columns = dict(_columns(block))
            columns["notes"] = [""] * len(block["reading"])
            if number == 0:
                writer.writerow(columns)
                columns["notes"][:1] = [notes] if run.readings else []
            writer.writerows(zip(*columns.values(), strict=True))


def _columns(block: Block) -> Iterator[tuple[str, list[Any]]]:
    yield "reading", block["reading"].tolist()
    yield "utc", [utc_text(moment) for moment in block["unix_time_s"].tolist()]
    yield "time_s", _numbers(block["time_s"])
    yield "purpose", [text_cell(purpose) for purpose in block["purpose"].tolist()]
    for name in ("p_dc_w", "predicted_p_dc_w"):
        yield name, _numbers(block[name])
    for number, volts in enumerate(block["volts"].T):
        yield f"rectifier{number}_voltage_v", _numbers(volts)
    yield "backoff_db", _numbers(block["backoff_db"])
    for side in ("tx", "rx"):
        for number, coders in enumerate(block[f"{side}_coders"].T):
            yield f"{side}{number}_coder", [coder_cell(coder) for coder in coders.tolist()]
    for name, label in (
        ("tx_weights", "tx{}_weight"),
        ("rx_weights", "rx{}_weight"),
        ("phasors", "rectifier{}_phasor"),
    ):
        for number, values in enumerate(block[name].T):
            yield f"{label.format(number)}_re", _numbers(values.real)
            yield f"{label.format(number)}_im", _numbers(values.imag)


def _numbers(values: NDArray[Any]) -> list[Any]:
    """NaN becomes an empty cell."""
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return list(cells)
