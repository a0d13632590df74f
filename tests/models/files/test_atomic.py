import errno

import pytest

from models.errors import InputError
from models.files.atomic import atomic_path, write_atomically


def test_interrupted_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write_atomically(path, "old µ\n")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_bytes() == "old µ\n".encode()
    assert list(path.parent.iterdir()) == [path]


def test_unwritable_paths_are_bad_input(tmp_path):
    write_atomically(tmp_path / "file", b"1")
    for path in (tmp_path, tmp_path / "file" / "a.txt"):
        with pytest.raises(InputError, match=tmp_path.name):
            write_atomically(path, b"2")


def test_a_full_disk_names_the_file(tmp_path):
    with pytest.raises(OSError, match=r"a\.txt: .* disk is full"), atomic_path(tmp_path / "a.txt"):
        raise OSError(errno.ENOSPC, "No space left on device")
