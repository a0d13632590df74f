import csv
import io

import pytest

from models.errors import InputError
from models.files.codebook_text import read_coders
from models.files.csv_rows import split_rows
from models.files.csv_table import Column, read_csv_table
from models.files.matrix_text import read_matrix

COLUMNS = Column("power", "dBm"), Column("voltage", "V")
HEADER = "power_dBm,voltage_V"


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "rows",
    [
        '1,0,"best\n0,1,b\n',
        '1,0,"\n0,1,"\n',
        '",1,0\n",0,1\n',
        '1,0,"a\n0,1\n1,1,5"\n',
        '1,0,"a\n0,1,"b"\n',
        '"a,1,0\nb,0,1,5"\n',
        '"0101\n0110"\n',
        '-30 dBm,1 mV,"\n-20 dBm,,"\n',
        'a,b,"c\n1,0,"\n',
        '1,0,"a\n' + "0,1,b\n" * 30_000,
    ],
    ids=lambda rows: rows[:20],
)
def test_a_stray_quote_is_refused_by_its_line(rows, delimiter):
    with pytest.raises(InputError, match=r"f, line 2: .*quote"):
        list(split_rows("f", "title\n" + rows.replace(",", delimiter), delimiter))


@pytest.mark.parametrize("note", ["a\nb", 'at 5",\n\nsaid "x"', "a\n2, then b, c", "on\n2024"])
@pytest.mark.parametrize("place", range(3))
def test_a_rightly_quoted_cell_keeps_its_lines(note, place):
    rows = [["Power\n(dBm)", "Voltage\n(mV)", "note"], ["1", "0"], ["0", "1", "x"]]
    rows[1].insert(place, note)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    assert [cells for _, cells in split_rows("f", text.getvalue(), ",")] == rows


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f'{HEADER},note\n-30,1,"\n-20,2,"\n-10,3,a\n', "line 2: a quote"),
        (f'Bench,"2\n{HEADER}\n-30,1\n', "line 1: a quote"),
        (f"power_dBm,volts\n-30,1\n{HEADER}\n-20,2\n", "line 2: data above the header"),
        (f"{HEADER}\n-30,1\n# voltage_V,power_dBm\n2,-20\n", "line 3: a second header"),
        (f"-30,1\n{HEADER}\n-20,2\n", "line 1: data above the header"),
    ],
)
def test_a_measured_table_loses_no_row(tmp_path, text, named):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=named):
        read_csv_table(tmp_path / "a.csv", COLUMNS)


def test_a_preamble_and_a_repeated_comment_are_no_rows(tmp_path):
    text = f"Points,2\nPower,on\n2024\n# {HEADER}\n-30,1\n# {HEADER}\n-20,2\n"
    (tmp_path / "a.csv").write_text(text)
    assert read_csv_table(tmp_path / "a.csv", COLUMNS)["power"].tolist() == [-30, -20]


def test_codebooks_and_channels_lose_no_row(tmp_path):
    with pytest.raises(InputError, match="line 2: a quote"):
        read_coders("f", 'coder,note\nb0101,"\nb0110,"\nb0111,a\n')
    with pytest.raises(InputError, match="line 3: a second header"):
        read_coders("f", "# sw0,sw1,sw2\n0,1,1\n# sw2,sw1,sw0\n0,0,1\n")
    (tmp_path / "h.csv").write_text('1j;2j\n3j;"4j\n5j;6j\n')
    with pytest.raises(InputError, match="line 2: a quote"):
        read_matrix(tmp_path / "h.csv")
