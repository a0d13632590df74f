"""Every key that a release printed under `--json` is still printed.

`test_stored.py` holds the commands that read a stored file to their values as well.
"""

import json

import pytest

from tests.release import contents, surface
from tests.release.releases import RELEASES


def cases():
    """A line that several releases share runs once, in the latest one's lab, for all their keys."""
    labs, keys = {}, {}
    for release in RELEASES:
        for line, printed in json.loads((release / "json-keys.json").read_bytes()).items():
            labs[line], keys[line] = release, {*keys.get(line, ()), *printed}
    return [
        pytest.param(labs[line], line, keys[line], id=line) for line in sorted(labs, key=labs.get)
    ]


@pytest.mark.parametrize(("release", "line", "keys"), cases(), indirect=["release"])
@pytest.mark.usefixtures("hasty", "unplotted", "unscored")
def test_a_command_prints_the_keys_that_it_did(lab, recorded, line, keys, request):
    if line.startswith("serve"):
        request.getfixturevalue("libiio")
    if line.startswith("antenna build"):
        pytest.importorskip("PyNEC")
    printed = contents.command(line.format(**recorded["ids"]))
    assert keys - set(surface.json_keys(printed)) == set(), printed.get("error")
