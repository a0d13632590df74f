"""Every key that a release printed under `--json` is still printed.

`test_stored.py` holds the commands that read a stored file to their values as well.
"""

import json
from pathlib import Path

import pytest

from tests.release import contents, surface

CASES = [
    pytest.param(path.parent, line, keys, id=f"{path.parent.name}: {line}")
    for path in sorted(Path(__file__).parent.glob("*/json-keys.json"))
    for line, keys in json.loads(path.read_text(encoding="utf-8")).items()
]


@pytest.mark.parametrize(("release", "line", "keys"), CASES, indirect=["release"])
@pytest.mark.usefixtures("hasty", "unplotted", "unscored")
def test_a_command_prints_the_keys_that_it_did(lab, recorded, line, keys, request):
    if line.startswith("serve"):
        request.getfixturevalue("libiio")
    if line.startswith("antenna build"):
        pytest.importorskip("PyNEC")
    printed = contents.command(line.format(**recorded["ids"]))
    assert set(keys) - set(surface.json_keys(printed)) == set(), printed.get("error")
