"""The packages beside `hil` have common names, so a user's own files can hide them."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("models", "drivers", "sims", "calibration")


def refuse_shadowed_packages() -> None:
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        if Path(spec.origin).resolve().parent != Path(__file__).resolve().parents[1] / name:
            raise ImportError(
                f"{spec.origin} shadows the package {name!r} of pixel-wpt-hil. Rename your file "
                "or folder, or run from another folder",
                name="hil",
            )
