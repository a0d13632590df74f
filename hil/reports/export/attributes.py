"""What a MATLAB or netCDF file says about its run."""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

from numpy.typing import NDArray

from hil.runs.arrays import VARIABLES, ReadingTable, as_array
from hil.runs.store import Store
from hil.runs.store.record import RunRecord

EXPORT_FORMAT = 1
# A level 5 file allows 31 characters, and a prefix may follow.
_LONGEST_NAME = 22


def run_attributes(store: Store, run: RunRecord) -> dict[str, str | float]:
    """Flat, since netCDF attributes cannot nest. What is unknown is left out."""
    header, source = run.header, run.provenance
    known = {
        "export_format": EXPORT_FORMAT,
        "run_id": run.run_id,
        "status": run.status,
        "reason": run.reason,
        "strategy": header.strategy,
        "budget": header.budget,
        "seed": header.seed,
        "simulated": int(source.simulated),
        "campaign_id": header.campaign_id,
        "started_utc": run.started_utc,
        "ended_utc": run.ended_utc,
        "frequency_hz": header.options.get("frequency_hz"),
        "tx_gain_db": header.options.get("tx_gain_db"),
        "final_p_dc_w": run.result.get("p_dc_w"),
        "baseline_p_dc_w": run.result.get("baseline_p_dc_w"),
        "true_p_dc_w": run.result.get("true_p_dc_w"),
        "optimum_p_dc_w": run.result.get("optimum_p_dc_w"),
        "tracked_p_dc_w": run.tracked_p_dc_w,
        "gain_db": run.gain_db,
        "prediction_error": run.result.get("prediction_error"),
        "notes": "\n".join(store.notes(run)).replace("\0", ""),
        "instruments": json.dumps(source.instruments),
        "software": json.dumps(source.software),
        "bench_text": source.bench_text,
    }
    return {name: value for name, value in known.items() if value is not None}


def own_variables(table: ReadingTable) -> Iterator[tuple[str, str, NDArray[Any]]]:
    """Each of the user's columns: a name that MATLAB and netCDF allow, its heading, its values."""
    taken = {*VARIABLES, "utc", "info", "units", "channel", "tx", "rx", "rectifier"}
    for heading, cells in table.own_columns().items():
        # Without its micro sign, a column in microwatts would be named as one in watts.
        name = "_".join(re.findall("[A-Za-z0-9]+", re.sub("[\u00b5\u03bc]", "u", heading)))[
            :_LONGEST_NAME
        ]
        if not name[:1].isalpha() or re.match("(tx|rx)[0-9_]|phasors|channel_", name):
            name = f"column_{name}"
        name = next(n for n in (name + "_" * k for k in count()) if n not in taken)
        taken.add(name)
        yield name, heading, as_array(cells)
