"""Pins a release: writes the folder `tests/release/VERSION` from the `hil` that Python imports.

Run it once, with the released commit installed, and commit the folder. Never run it again for
that version: the folder stands for what users have.

    python tests/release/make.py
"""

import json
import tempfile
from pathlib import Path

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
        "driver_groups": ENTRY_POINT_GROUPS,
    }


if __name__ == "__main__":
    folder = Path(__file__).resolve().with_name(hil.__version__)
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_json(folder / "offer.json", offer(scratch))
