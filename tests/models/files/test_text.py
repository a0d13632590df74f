import pytest

from models.errors import InputError
from models.files.text import read_text

TEXT = 'power = "5 µW"  # mesuré\nload = "5k"\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_line_added_in_another_encoding_garbles_no_other(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode() + "# déplacé\n".encode("cp1252"))
    assert read_text(tmp_path / "a") == TEXT + "# déplacé\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"x" * 101, "over the limit"),
        (TEXT.encode("utf-16")[:-1], "line 2: broken UTF-16"),
        (b"a = 1\nb = 2\n\0\0", "line 3: binary"),
        (b"PK\x03\x04 and more", "workbook"),
    ],
)
def test_unusable_content_is_named(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 100)


def test_missing_file_and_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
