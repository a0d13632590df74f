"""What the installed `hil` reads from a lab's folder, as plain data that can be kept and compared.

Every function expects that folder to be the working one, with its store in `hil-runs`.
"""

import contextlib
import csv
import dataclasses
import io
import json
import math
import re
import sqlite3
from collections.abc import Mapping
from pathlib import Path

import h5netcdf
import numpy as np
import scipy.io

import hil
from hil.cli import main


def differences(released, present, where="", tolerance=1e-9):
    """Where `present` lacks or contradicts `released`. It may have further keys."""
    if isinstance(released, dict) and isinstance(present, dict):
        pairs = [(f"{where}.{k}", released[k], present.get(k, "<absent>")) for k in released]
    elif isinstance(released, list) and isinstance(present, list) and len(released) == len(present):
        pairs = [(f"{where}[{n}]", value, present[n]) for n, value in enumerate(released)]
    elif released == present or (
        isinstance(released, float)
        and isinstance(present, float)
        # A weight's imaginary part may be only rounding.
        and math.isclose(released, present, rel_tol=tolerance, abs_tol=1e-12 * ("weights" in where))
    ):
        return []
    else:
        return [f"{where} was {released!r:.80} and is now {present!r:.80}"]
    return [line for at, old, new in pairs for line in differences(old, new, at, tolerance)]


def plain(value):
    """As JSON can hold it, with the properties of dataclasses beside their fields."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        names += [n for n in dir(value) if isinstance(getattr(type(value), n, None), property)]
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, Mapping):
        return {str(key): plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, Path | str):
        return str(value).replace(str(Path.cwd()), ".").replace("\\", "/")
    return value


class _CutAtFirstLine(io.StringIO):
    def write(self, text):
        count = super().write(text)
        if text.endswith("\n"):
            raise KeyboardInterrupt
        return count


def command(line):
    """What `hil LINE --json` prints. `serve` gets Ctrl-C as soon as it has printed."""
    out = _CutAtFirstLine() if line.startswith("serve ") else io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
        main([*line.split(), "--json"])
    return plain(json.loads(out.getvalue()))


def run_contents(run_id):
    """Every reading, the header, the result, the notes and the log, by each way of reading them."""
    hil.export_run(run_id, "export.csv")
    shown = command(f"runs show {run_id}")
    return plain({"load_run": hil.load_run(run_id), "show": shown, "csv": _columns("export.csv")})


def binary_exports(run_id):
    hil.export_run(run_id, "export.mat")
    matlab = scipy.io.loadmat("export.mat", simplify_cells=True)
    hil.export_run(run_id, "export.nc")
    with h5netcdf.File("export.nc") as file:
        netcdf = {name: {"values": v[...], **v.attrs} for name, v in file.variables.items()}
        netcdf["attributes"] = dict(file.attrs)
    return plain({"mat": {k: v for k, v in matlab.items() if not k.startswith("__")}, "nc": netcdf})


def campaign_contents(campaign="last"):
    status = hil.campaign_status(campaign)
    hil.export_run(status.campaign_id, "export.csv")
    return plain(
        {
            "campaign_status": status,
            "status": command(f"campaign status {campaign}"),
            "list": command("campaign list"),
            "csv": _columns("export.csv"),
        }
    )


def report_numbers(path):
    """The figures on a report's cards and in its tables. The words around them are free."""
    cells = re.findall(r"<(?:b|td)>([^<]*)</", Path(path).read_text(encoding="utf-8"))
    return sorted({number for cell in cells for number in re.findall(r"\d+\.\d+", cell)})


def bench_contents(path):
    bench = hil.load_bench(path)
    names = ("frequency_hz", "tx_gain_db", "max_tx_gain_db", "simulated", "active_tx", "active_rx")
    return plain({name: getattr(bench, name) for name in (*names, "reading_time_s")})


def calibrated_patterns(path):
    """The power in the first antenna's pattern for some coders, as a user's strategy is told it."""
    powers = []

    def look(trial):
        coders = np.random.default_rng(0).integers(0, 2, (5, trial.tx_switches[0]))
        antenna = trial.tx_antennas[0]
        for coder in coders * trial.tx_controls[0].highest:
            vector = antenna.vector(hil.Setting([coder], []).tx_coders[0])
            powers.append(np.linalg.norm(vector) ** 2)

    hil.run(path, strategy=look, budget=20, store="patterns")
    return plain(powers)


def starter_contents():
    """What the bench and campaign files of `hil init` come to."""
    campaign = hil.load_campaign("init/campaign.toml")
    return plain(
        {
            "bench": bench_contents("init/bench.toml"),
            "points": campaign.points,
            "readings": campaign.readings,
        }
    )


def move_back():
    """Makes this the folder in which the store was written, where resume seeks the user's files."""
    with contextlib.closing(sqlite3.connect("hil-runs/runs.sqlite")) as database, database:
        ((first,),) = database.execute("SELECT bench_path FROM runs WHERE number = 1")
        folders = (first.removesuffix("/bench.toml"), Path.cwd().as_posix())
        for table, column in (
            ("runs", "bench_path"),
            ("runs", "options"),
            ("campaigns", "path"),
            ("campaigns", "options"),
            ("points", "parameters"),
        ):
            database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", folders)


def _columns(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [_cell(row[name]) for row in rows] for name in rows[0]}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text
