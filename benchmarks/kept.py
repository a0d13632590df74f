"""The saved answers of a long benchmark, from which it goes on after it was stopped."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.source import code_identity
from models.files.atomic import write_atomically

_ROOT = Path(__file__).parents[1]
_SCRIPTS = sorted([*_ROOT.glob("benchmarks/*.py"), *_ROOT.glob("examples/*.py")])
_CODE = repr((code_identity(), [path.read_bytes() for path in _SCRIPTS]))


def of_this_code(folder: Path) -> Path:
    """A folder within it for what the present product, benchmarks and examples compute."""
    own = folder / hashlib.sha256(_CODE.encode()).hexdigest()[:16]
    own.mkdir(parents=True, exist_ok=True)
    return own


def kept(path: Path, make: Callable[[], Any]) -> Any:
    """What `make` gives, as JSON. `path` lies in a folder `of_this_code`."""
    if not path.exists():
        write_atomically(path, json.dumps(make()))
    return json.loads(path.read_text(encoding="utf-8"))
