import gzip
import json
import shutil

import pytest

from tests.release.releases import RELEASES


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of each pinned release in turn. `make.py` says what it holds."""
    return request.param


@pytest.fixture(scope="session")
def recorded(release):
    """What the release read from its own lab folder."""
    return json.loads(gzip.decompress((release / "contents.json.gz").read_bytes()))


@pytest.fixture
def lab(release, tmp_path, monkeypatch):
    """Works in a fresh copy of the release's lab folder."""
    shutil.unpack_archive(release / "lab.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
