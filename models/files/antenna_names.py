"""The antennas that come with the package, which a name stands for in place of a file."""

from pathlib import Path

BUNDLED_NAMES = ("grid5", "patch4", "patch4-built")
DATA = Path(__file__).parents[1] / "data"


def antenna_path(typed: Path | str, folder: Path = Path()) -> Path:
    """The file that `typed` means in `folder`. A user's own file of a bundled name comes first."""
    path = folder / typed
    return DATA / f"{typed}.npz" if str(typed) in BUNDLED_NAMES and not path.is_file() else path
