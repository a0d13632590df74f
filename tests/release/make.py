"""Pins a release: writes the folder `tests/release/VERSION` from the `hil` that Python imports.

Run it once, with the released commit first on PYTHONPATH, and commit the folder. Never run it again
for that version: the folder stands for what users have. Then raise `hil.__version__`.

    PYTHONPATH=RELEASED_CHECKOUT python tests/release/make.py [VERSION]

VERSION is by default the one that the release states. Release 0.2.0 called itself 0.1.0.

| File | Holds |
|---|---|
| `offer.json` | Names, parameters, fields, commands, options, file keys and import paths |
| `json-keys.json` | Command lines, and the keys that each printed under `--json` |
| `lab.zip` | A user's folder: a store, calibration files, antennas, a codebook and `typed/` |
| `contents.json.gz` | What the release itself read from that folder |

It needs the extra `nec`, and libiio for `hil serve`. First add what the release has gained to the
lists below, to `make_lab.py` and to `typed/`.
"""

import contextlib
import gzip
import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import contents
import surface
from make_lab import CODER, COMPARISON, STUDY, make_lab, succeed

import hil

# Every import path that the docs or the examples show, beyond `hil` itself.
IMPORT_PATHS = {
    "drivers.errors": ["InstrumentFault", "LinkTaken", "Overload", "SetupFault"],
    "drivers.libraries": ["load"],
    "drivers.options": [
        "BiasOptions",
        "BoardOptions",
        "MeterOptions",
        "Options",
        "RadioOptions",
        "TransmitterOptions",
    ],
    "drivers.protocols": [
        "BiasSource",
        "Duty",
        "Instrument",
        "Receiver",
        "SwitchBank",
        "Transmitter",
        "Voltmeter",
    ],
    "drivers.serial_line": ["PortOptions", "SerialLine", "SerialOptions"],
    "drivers.visa_line": ["VisaLine", "VisaOptions"],
    "hil.cli": ["main"],
}
DRIVER_GROUPS = ["pixel_wpt_hil.drivers"]
STRATEGY_GROUPS = ["pixel_wpt_hil.strategies"]

# Their values are pinned as well as their keys.
FILE_READERS = (
    f"antenna show antenna.npz --coder {CODER}",
    f"antenna show antenna.mat --coder {CODER}",
    "antenna show band.npz --coder 011 --frequency 2.45GHz",
    "antenna show band.mat --coder 011",
    "antenna show pair.npz --coder 0110100",
    "optimize --channel channel.npy --antenna antenna.npz --fixed-rx 0 --codebook codebook.json",
)
BENCHES = (
    "init-states/bench.toml",
    "init-varactors/bench.toml",
    "array.toml",
    "driven.toml",
    "profiled.toml",
    "states.toml",
    "varactors.toml",
)
CALIBRATED = ("flawed.toml", "varactors.toml")
# Each starts from the folder as stored. A name in braces stands for that run's id.
# `demo` takes seconds, and prints what `run` does.
JSON_COMMANDS = (
    "init new",
    "calibrate flawed.toml",
    "run bench.toml --strategy random --budget 20 --track 0.2s",
    "run varactors.toml --strategy mine.py:search --budget 20 --start-from {varactors}",
    "run states.toml --strategy mine.py:search --option tries=3 --budget 20",
    "calibrate varactors.toml switches",
    "measure bench.toml settings.csv --repeats 2 -o measured.csv",
    "runs show absent",
    "runs compare {finished} {interrupted_own} -o both.html",
    "runs resume {interrupted_table} --bench bench.toml",
    "runs note {finished} later",
    "runs export {finished} -o run.csv",
    "runs export {campaign} -o points.csv",
    "runs report {manual}",
    "runs replay {random}",
    "runs replay {finished} --antenna antenna.mat -o refitted.npy",
    "runs resume {interrupted_random} --bench bench.toml",
    "campaign run campaign.toml --dry-run",
    "campaign run single.toml",
    "campaign run held.toml --dry-run",
    "doctor bench.toml",
    "doctor bench.toml --no-rf --bundle bundle.zip",
    "safe bench.toml",
    "serve bench.toml --sockets",
    "antenna build --columns 2 -o new.npz",
    "antenna build --columns 2 --spacing 0.5 --workmanship good -o new.npz",
    "antenna import band/grid.s4p band --frequency 2.4GHz --frequency 2.5GHz --drive-current 1A "
    "-o new.npz",
    "antenna import solver/grid.s12p solver --frequency 2.4GHz --drive-current 1A -o new.npz",
    "antenna inspect solver/grid.s12p",
    "antenna inspect solver/port_1.ffd",
    "codebook train --size 4 --design random --antenna antenna.npz --workers 1 -o new.json",
    "codebook evaluate codebook.json --antenna antenna.npz --channels 2 --workers 1",
    "study",
)


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def offer(scratch):
    paths = [f"{module}.{name}" for module, names in IMPORT_PATHS.items() for name in names]
    imports = surface.import_offer(paths)
    assert set(paths) <= set(imports), set(paths) - set(imports)
    return {
        "python": surface.python_offer(),
        "imports": imports,
        "commands": surface.command_offer(),
        "file_keys": surface.FileKeys(scratch).discover(),
        "driver_groups": DRIVER_GROUPS,
        "strategy_groups": STRATEGY_GROUPS,
    }


def archive(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as file:
        for member in sorted(Path().rglob("*")):
            if member.is_file() and not member.name.endswith(("-shm", ".lock")):
                for own in (Path(hil.__file__).parents[1], Path(__file__).parents[2], sys.prefix):
                    assert str(own).encode() not in member.read_bytes(), f"{member} names {own}"
                file.write(member)


@contextlib.contextmanager
def unpacked(path):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.unpack_archive(path)
        yield


def read_lab(path, ids):
    with unpacked(path):
        runs = hil.list_runs()
        ids |= {"killed": runs[-1].run_id}
        exported = ("finished", "killed", "measured", "states", "varactors")
        compared = "runs compare {finished} {started} {own} {varactors}".format(**ids)
        read = {
            "ids": ids,
            "list": succeed("runs list"),
            "runs": {run.run_id: contents.run_contents(run.run_id) for run in runs},
            "binary_exports": {ids[name]: contents.binary_exports(ids[name]) for name in exported},
            "campaign": contents.campaign_contents(),
            "held": contents.campaign_contents(ids["held"]),
            "report": contents.report_numbers(hil.write_report(ids["finished"])),
            "files": {line: succeed(line) for line in (*FILE_READERS, compared)},
            "starter": contents.starter_contents(),
            "benches": {name: contents.bench_contents(name) for name in BENCHES},
            "patterns": {name: contents.calibrated_patterns(name) for name in CALIBRATED},
            "study": {"command": STUDY, "printed": succeed(STUDY)},
            "comparison": {"command": COMPARISON, "printed": succeed(COMPARISON)},
            "resumed": {},
        }
        for name in ("interrupted_adaptive", "interrupted_random", "killed"):
            result = hil.resume_run(ids[name], bench="bench.toml")
            read["resumed"][name] = contents.plain(result)
        read["resumed"]["campaign"] = succeed("campaign resume --bench bench.toml")
    with unpacked(path):
        contents.move_back()
        for name in ("table", "drivers", "own", "varactors"):
            run_id = ids[f"interrupted_{name}"]
            succeed(f"runs resume {run_id}")
            read["resumed"][f"interrupted_{name}"] = contents.plain(hil.load_run(run_id))
        read["resumed"]["held"] = succeed(f"campaign resume {ids['held']}")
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
    version = sys.argv[1] if sys.argv[1:] else hil.__version__
    print(f"Pinning {Path(hil.__file__).parents[1]} as {version}")
    pin(Path(__file__).resolve().with_name(version))
