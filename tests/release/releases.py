"""The folders of the pinned releases, oldest first."""

from pathlib import Path

import pytest


def numbers(version):
    return tuple(map(int, version.split(".")))


RELEASES = sorted(
    (path.parent for path in Path(__file__).parent.glob("*/offer.json")),
    key=lambda folder: numbers(folder.name),
)


def since(version):
    """Marks a test of something that the releases before `version` did not have."""
    later = [folder for folder in RELEASES if numbers(folder.name) >= numbers(version)]
    assert later, f"release {version} is not pinned"
    return pytest.mark.parametrize("release", later, indirect=True, ids=lambda folder: folder.name)
