import numpy as np
import pytest

from models.errors import InputError
from models.files import matrix_text
from models.files.matrix_text import read_matrix

CELLS = (
    lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    lambda z: f"({z.real:.9e}+{z.imag:.9e}j)",
    lambda z: f"{z.real:.10g}{z.imag:+.10g}i",
    lambda z: f"{z.real:.9f} {'-' if z.imag < 0 else '+'} {abs(z.imag):.9f}i",
    lambda z: f'"{z.real:.9E}{"-" if z.imag < 0 else "+"}j{abs(z.imag):.9E}"',
)


def read(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    return read_matrix(tmp_path / "m.csv")


def test_any_matrix_reads_back_in_any_style(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(150):
        matrix = rng.normal(size=(*rng.integers(1, 5, 2), 2)) @ [1, 1j]
        cell, mark = CELLS[rng.integers(len(CELLS))], rng.choice(list(",;\t| "))
        text = "".join(mark.join(map(cell, row)) + "\n" for row in matrix)
        if mark in ";\t" and matrix.shape[1] > 1 and rng.random() < 0.5:
            text = text.replace(".", ",")
        found = read(tmp_path, rng.choice(["", "# made, by hand\n", "% Z\n\n"]) + text)
        np.testing.assert_allclose(found, matrix, atol=1e-8, err_msg=text)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1\n0,(1+2j),3j\n1,(4-1j),(5+0j)\n",
        "0,1\n(1+2j),3j\n(4-1j),(5+0j)\n",
        "Channel of 3 May\n\n1+2i,3i\n4-i,5+0i\n",
        "Var1,Var2\n1+2i,0+3i\n4-i,5+0i\n",
        "Z;Port 1;Port 2\nPort 1;1+2i;3i\nPort 2;4-1i;5+0i\n",
    ],
)
def test_labels_that_only_count_are_passed_over(tmp_path, text):
    assert read(tmp_path, text).tolist() == [[1 + 2j, 3j], [4 - 1j, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("re,im\n1,2\n3,4\n", "columns are labelled .*im"),
        ("mag1,mag2\n1,2\n3,4\n", "columns are labelled"),
        (",1,0\n0,1+2j,3j\n1,4j,5j\n", "columns are labelled"),
        (",0,1\n1,1+2j,3j\n0,4j,5j\n", "rows are labelled"),
        ("1+2j,3j\n4j\n", "line 2: 1 cells"),
        ("1+2j,3j\n4j,nan\n", "line 2: 'nan' is not a complex number"),
        ("1+2j,3j\n4j,5.2", "cut short"),
        ("# nothing\n", "no numbers"),
        ("1j,1j,1j,1j,1j\n" * 2, "over the limit of 9 cells"),
    ],
)
def test_what_is_not_a_plain_matrix_is_refused(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(matrix_text, "MAX_CELLS", 9)
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
