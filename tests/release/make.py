"""Pins a release: writes the folder `tests/release/VERSION` from the `hil` that Python imports.

Run it once, with the released commit installed, and commit the folder. Never run it again for
that version: the folder stands for what users have.

    python tests/release/make.py

| File | Holds |
|---|---|
| `offer.json` | Names, parameters, fields, commands, options, file keys and import paths |
| `json-keys.json` | Command lines, and the keys that each printed under `--json` |
| `lab.zip` | A user's folder: a store, calibration files, antennas, a codebook and TOML files |
| `contents.json.gz` | What the release itself read from that folder |

It needs the extra `nec`, and libiio for `hil serve`. First add what the release has gained to the
lists below.
"""

import contextlib
import gzip
import itertools
import json
import multiprocessing
import os
import shutil
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import contents
import numpy as np
import surface

import hil

# Every import path that the docs or the examples show, beyond `hil` itself.
IMPORT_PATHS = {
    "drivers.errors": ["InstrumentFault", "Overload", "SetupFault"],
    "drivers.options": ["BoardOptions", "MeterOptions", "Options", "RadioOptions"],
    "drivers.protocols": [
        "Duty",
        "Instrument",
        "Receiver",
        "SwitchBank",
        "Transmitter",
        "Voltmeter",
    ],
    "drivers.serial_line": ["SerialLine", "SerialOptions"],
    "drivers.visa_line": ["VisaLine", "VisaOptions"],
    "hil.cli": ["main"],
}
ENTRY_POINT_GROUPS = ["pixel_wpt_hil.drivers"]

BENCH = """\
frequency = "2.4 GHz"

[antenna]
file = "antenna.npz"

[limits]
max_tx_gain = "-10 dB"
max_dc_voltage = "2 V"

[instruments]
radio = { driver = "sim" }
board = { driver = "sim" }
meter = { driver = "sim" }

[[tx]]
radio = "radio"
switches = "board:0-10"

[[tx]]
radio = "radio"
channel = 1

[[rx]]
meter = "meter"

[simulation]
seed = 8
received_power = "-15 dBm"
"""
FLAWS = """\
parts = "unknown"

[simulation.switches]
stuck_closed = ["board:3"]
"""
CAMPAIGN = """\
name = "Two gains"
bench = "bench.toml"
notes = "Overnight"
reference_every = 2

[sweep]
tx_gain = ["-15 dB", "-10 dB"]
strategy = "random"
budget = 30
repeats = 2

[thresholds]
min_power = "1 pW"
"""
CODER = "01101001011"
STUDY = "study init/study.toml --quick --workers 1"
# Their values are pinned as well as their keys.
FILE_READERS = (
    f"antenna show antenna.npz --coder {CODER}",
    f"antenna show antenna.mat --coder {CODER}",
    "antenna show built.npz --coder 011",
    "optimize --channel channel.npy --antenna antenna.npz --fixed-rx 0 --codebook codebook.json",
)
# Each starts from the folder as stored. A name in braces stands for that run's id.
# `demo` takes seconds, and prints what `run` does.
JSON_COMMANDS = (
    "init new",
    "calibrate flawed.toml",
    "run bench.toml --strategy random --budget 20 --track 0.2s",
    "runs show absent",
    "runs note {finished} later",
    "runs export {finished} -o run.csv",
    "runs export {campaign} -o points.csv",
    "runs report {manual}",
    "runs replay {random}",
    "runs replay {finished} --antenna antenna.mat -o refitted.npy",
    "runs resume {interrupted_random} --bench bench.toml",
    "campaign run campaign.toml --dry-run",
    "campaign run single.toml",
    "doctor bench.toml",
    "safe bench.toml",
    "serve bench.toml --sockets",
    "antenna build --columns 2 -o new.npz",
    "antenna import solver/grid.s12p solver --frequency 2.4GHz --drive-current 1A -o new.npz",
    "antenna inspect solver/grid.s12p",
    "antenna inspect solver/port_1.ffd",
    "codebook train --size 4 --design random --antenna antenna.npz --workers 1 -o new.json",
    "codebook evaluate codebook.json --antenna antenna.npz --channels 2 --workers 1",
    "study",
)


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def succeed(line):
    printed = contents.command(line)
    assert "error" not in printed, (line, printed)
    return printed


def offer(scratch):
    paths = [f"{module}.{name}" for module, names in IMPORT_PATHS.items() for name in names]
    imports = surface.import_offer(paths)
    assert set(paths) <= set(imports), set(paths) - set(imports)
    return {
        "python": surface.python_offer(),
        "imports": imports,
        "commands": surface.command_offer(),
        "file_keys": surface.FileKeys(scratch).discover(),
        "driver_groups": ENTRY_POINT_GROUPS,
    }


def make_antennas():
    """A solved grid of 11 switches, imported from a coarse export so that its file is small."""
    succeed("antenna build --columns 2 -o built.npz")
    succeed("antenna build --columns 3 -o fine.npz")
    with np.load("fine.npz") as fine:
        z, fields = fine["z"], fine["sphere_e_oc"].reshape(2, 19, 72, 12)[:, ::3, ::6]
    Path("fine.npz").unlink()
    Path("solver").mkdir()
    rows = [" ".join(f"{v.real / 50:.7e} {v.imag / 50:.7e}" for v in row) for row in z]
    Path("solver/grid.s12p").write_text("# GHz Z RI R 50\n2.4 " + "\n".join(rows) + "\n")
    for port in range(12):
        theta, phi = fields[..., port].reshape(2, -1)
        table = np.column_stack([theta.real, theta.imag, phi.real, phi.imag])
        header = "0 180 7\n0 330 12\nFrequencies 1\nFrequency 2.4e9"
        np.savetxt(f"solver/port_{port + 1}.ffd", table, "%.5e", header=header, comments="")
    for name in ("antenna.npz", "antenna.mat"):
        source = "solver/grid.s12p solver --frequency 2.4GHz --drive-current 1A"
        succeed(f"antenna import {source} -o {name}")


def at_reading(count, action):
    seen = itertools.count(1)

    def listen(event):
        if isinstance(event, hil.Measured) and next(seen) == count:
            action()

    return listen


def interrupt():
    raise KeyboardInterrupt


def run_until_killed():
    hil.run(
        "bench.toml", strategy="random", budget=40, on_event=at_reading(18, lambda: os._exit(9))
    )


def make_lab():
    """Fills the working folder, and gives the ids of its runs by name, but for the killed one."""
    succeed("init init")
    make_antennas()
    Path("bench.toml").write_text(BENCH)
    Path("flawed.toml").write_text(BENCH + FLAWS)
    Path("campaign.toml").write_text(CAMPAIGN)
    Path("single.toml").write_text(
        'bench = "bench.toml"\n[sweep]\nstrategy = "random"\nbudget = 20\n'
    )
    np.save(
        "channel.npy", np.exp(1j * np.arange(succeed("antenna show antenna.npz")["n_eff"]))[None]
    )
    succeed("codebook train --size 8 --antenna antenna.npz --workers 1 -o codebook.json")
    succeed(STUDY)
    ids = {}

    @contextlib.contextmanager
    def named(name):
        with contextlib.suppress(KeyboardInterrupt):
            yield
        ids[name] = hil.list_runs()[-1].run_id

    with named("finished"):
        hil.run("bench.toml", budget=60, seed=3, track_s=0.5, notes=["Zoë's receiver at 1 m"])
        hil.add_note("last", 'Added later, with "quotes"')
    with named("random"):
        hil.run("bench.toml", strategy="random", budget=40, seed=4)
    with named("codebook"):
        hil.run("bench.toml", codebook="codebook.json", budget=30)
    with named("interrupted_adaptive"):
        hil.run("bench.toml", budget=60, seed=5, on_event=at_reading(40, interrupt))
    with named("interrupted_random"):
        cut = at_reading(22, interrupt)
        hil.run("bench.toml", strategy="random", budget=40, seed=6, on_event=cut)
    with named("manual"), hil.manual_run("bench.toml", notes=["By hand"]) as manual:
        for coder, backoff_db in ((CODER, 0.0), (CODER[::-1], 3.0)):
            manual.measure(hil.Setting((coder, ""), ("",), (0.6, 0.8j), backoff_db=backoff_db))
    with named("calibration"):
        hil.calibrate("flawed.toml")
    with named("calibrated"):
        hil.run("flawed.toml", budget=50)
    with contextlib.suppress(KeyboardInterrupt):
        hil.run_campaign("campaign.toml", on_event=at_reading(80, interrupt))
    # Plots and tables are only ever written, and would be most of the archive.
    for path in [*Path().rglob("*.png"), *Path().rglob("*.pdf")]:
        path.unlink()
    # Last, so that its readings are still in the write-ahead log, as a kill leaves them.
    victim = multiprocessing.get_context("fork").Process(target=run_until_killed)
    victim.start()
    victim.join()
    assert Path("hil-runs/runs.sqlite-wal").stat().st_size
    return ids


def archive(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as file:
        for member in sorted(Path().rglob("*")):
            if member.is_file() and not member.name.endswith(("-shm", ".lock")):
                file.write(member)


@contextlib.contextmanager
def unpacked(path):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.unpack_archive(path)
        yield


def read_lab(path, ids):
    with unpacked(path):
        runs = hil.list_runs()
        ids |= {"killed": runs[-1].run_id, "campaign": hil.campaign_status().campaign_id}
        read = {
            "ids": ids,
            "list": succeed("runs list"),
            "runs": {run.run_id: contents.run_contents(run.run_id) for run in runs},
            "binary_exports": {
                ids[name]: contents.binary_exports(ids[name]) for name in ("finished", "killed")
            },
            "campaign": contents.campaign_contents(),
            "report": contents.report_numbers(hil.write_report(ids["finished"])),
            "files": {line: succeed(line) for line in FILE_READERS},
            "starter": contents.starter_contents(),
            "study": {"command": STUDY, "printed": succeed(STUDY)},
            "resumed": {},
        }
        for name in ("interrupted_adaptive", "interrupted_random", "killed"):
            result = hil.resume_run(ids[name], bench="bench.toml")
            read["resumed"][name] = contents.plain(result)
        read["resumed"]["campaign"] = succeed("campaign resume --bench bench.toml")
    return read


def json_keys(path, ids):
    keys = {}
    for line in JSON_COMMANDS:
        with unpacked(path):
            printed = contents.command(line.format(**ids))
        assert ("error" in printed) == ("absent" in line), (line, printed)
        keys[line] = surface.json_keys(printed)
    return keys


def pin(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        write_json(folder / "offer.json", offer(scratch))
    # Runs record their folder and the system's version. Neither should tell of this computer.
    with (
        tempfile.TemporaryDirectory(prefix="lab-") as lab,
        contextlib.chdir(lab),
        mock.patch("platform.release", return_value="0"),
    ):
        ids = make_lab()
        archive(folder / "lab.zip")
    read = read_lab(folder / "lab.zip", ids)
    (folder / "contents.json.gz").write_bytes(gzip.compress(json.dumps(read).encode(), mtime=0))
    write_json(folder / "json-keys.json", json_keys(folder / "lab.zip", read["ids"]))


if __name__ == "__main__":
    pin(Path(__file__).resolve().with_name(hil.__version__))
