import pytest

from tests.hil.bench.own_lab import OwnLab


@pytest.fixture
def lab(tmp_path):
    yield OwnLab(tmp_path)
    (tmp_path / "hung").unlink(missing_ok=True)


@pytest.fixture
def unguarded(mocker):
    """For what the controller must do by itself."""
    mocker.patch("hil.bench.guard.Guard.start")
