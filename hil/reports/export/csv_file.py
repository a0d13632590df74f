"""CSV that a spreadsheet opens without changing a value. Units are in the column names."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.runs.arrays import Block, ReadingTable
from hil.runs.store.database import utc_text


def encoding_for(text: str) -> str:
    """Excel needs a byte-order mark to see UTF-8; other readers are better off without one."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def own_cell(text: str) -> str:
    """A user's cell as it was, unless a spreadsheet would take it for a formula."""
    formula = text.lstrip().startswith(("=", "+", "-", "@"))
    number = formula and re.fullmatch(r"\s*[-+]([0-9.,]+([eE][-+]?[0-9]+)?)\s*", text)
    return f"'{text}" if formula and not number else text


def write_csv(table: ReadingTable, path: Path) -> None:
    # The label also keeps a note such as 1/2 or 007 from becoming a date or a number.
    notes = [" ".join(["note:", *note.split()]) for note in table.store.notes(table.run)]
    own, row = {"notes": [""] * table.count} | table.own_columns(), 0
    own["notes"][:1] = [" ".join([first, *notes]).strip() for first in own["notes"][:1]]
    texts = "".join([*own, *("".join(cells) for cells in own.values())])
    with path.open("w", newline="", encoding=encoding_for(texts)) as file:
        writer = csv.writer(file)
        for number, block in enumerate(table.blocks()):
            columns, end = dict(_columns(block, table)), row + len(block["reading"])
            if number == 0:
                writer.writerow([*columns, *map(own_cell, own)])
            cells = (map(own_cell, column[row:end]) for column in own.values())
            writer.writerows(zip(*columns.values(), *cells, strict=True))
            row = end


def _columns(block: Block, table: ReadingTable) -> Iterator[tuple[str, list[Any]]]:
    yield "reading", block["reading"].tolist()
    yield "utc", [utc_text(moment) for moment in block["unix_time_s"].tolist()]
    yield "time_s", _numbers(block["time_s"])
    yield "purpose", [own_cell(purpose) for purpose in block["purpose"].tolist()]
    for name in ("p_dc_w", "predicted_p_dc_w"):
        yield name, _numbers(block[name])
    for number, volts in enumerate(block["volts"].T):
        yield f"rectifier{number}_voltage_v", _numbers(volts)
    yield "backoff_db", _numbers(block["backoff_db"])
    for side, models in (("tx", table.link.tx), ("rx", table.link.rx)):
        for number, (model, coders) in enumerate(
            zip(models, block[f"{side}_coders"].T, strict=True)
        ):
            yield (
                f"{side}{number}_coder",
                [model.load.cell(c, model.switch_count) for c in coders.tolist()],
            )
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
