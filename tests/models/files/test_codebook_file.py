import json

import pytest

from models.errors import InputError
from models.files.antenna_file import bundled_antenna
from models.files.codebook_file import Codebook, load_codebook, save_codebook


def loaded(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "book"
    path.write_bytes(
        (content if isinstance(content, str) else json.dumps(content)).encode(encoding)
    )
    return load_codebook(path)


def test_a_codebook_comes_back_as_it_was_saved(tmp_path):
    book = Codebook(("0010", "1100"), "abc", {"design": "pattern"})
    save_codebook(book, tmp_path / "book.json")
    assert load_codebook(tmp_path / "book.json") == book
    assert json.loads((tmp_path / "book.json").read_text())["format"] == 1
    assert book.bits.tolist() == [[0, 0, 1, 0], [1, 1, 0, 0]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "0010\n1100\n0010\n",
        "# mine\r\n\r\n0,0,1,0\r\n1;1;0;0  # second\r\n",
        '"0010"\nb1100',
        "0\t0\t1\t0\n1 1 0 0\n",
        "sep=;\nBest of 2026-01-10;;;\n;;;\nbit0;bit1;bit2;bit3\n0;0;1;0\n1;1;0;0\n",
        "#TODO more\ncoder\n0010\n1100",
        "0.0,0.0,1.0,0.0\n1.000e+00 1.000e+00 0.000e+00 0E+00\n",
        ["0010", "1100"],
    ],
)
def test_a_list_of_coders_is_read_as_people_save_it(tmp_path, content, encoding):
    assert loaded(tmp_path, content, encoding) == Codebook(("0010", "1100"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format": 2, "coders": ["01"], "new": 1}, "format 2.*upgrade"),
        ({"coders": "01"}, 'no list called "coders"'),
        ({"coders": [10]}, r"coders\[0\]: a coder is text"),
        ({"coders": ["01"], "fingerprnt": "a"}, "no key 'fingerprnt'"),
        ({"coders": ["01"], "fingerprint": 5}, "must be text"),
        ({"coders": ["01"] * 4097}, "not 4,097"),
        ('{"coders": ["01"', "not valid JSON"),
        ("# nothing\n", "not 0"),
        ("0110\n110\n", "line 2.*leading zeros"),
        ("0110\n1.1E+38\n", "line 2: a coder is text"),
        ("1E+38\n0110\n", "line 1: a coder is text"),
        ("O110\n0110\n", "line 1: .* not 'O110'"),
        ("0110\nthe rest\n0111", "line 2: .* not 'the rest'"),
        ("#DIV/0!,1,1,0\n0,1,1,1\n", "line 1: a coder is text"),
        ("0110\n#N/A\n", "line 2: a coder is text"),
        ("0,1,0.5\n", "line 1: a coder is text"),
        ({"format": "1", "coders": ["01"]}, "must be a number"),
    ],
)
def test_a_bad_codebook_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, content)


def test_a_codebook_is_tied_to_its_antenna():
    antenna = bundled_antenna()
    Codebook(("0" * 39,)).check_antenna(antenna, "book")
    with pytest.raises(InputError, match="made for the antenna abc"):
        Codebook(("0" * 39,), "abc").check_antenna(antenna, "book")
    with pytest.raises(InputError, match="4 bits, but the antenna has 39"):
        Codebook(("0000",)).check_antenna(antenna, "book")
