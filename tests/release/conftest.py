import gzip
import json
import shutil
from functools import cache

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


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """Gives a release's lab folder, for copying, which is quicker than unpacking it again."""

    @cache
    def folder(release):
        shutil.unpack_archive(release / "lab.zip", target := tmp_path_factory.mktemp("lab"))
        return target

    return folder


@pytest.fixture
def lab(release, unpacked, tmp_path, monkeypatch):
    """Works in a fresh copy of the release's lab folder."""
    shutil.copytree(unpacked(release), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
