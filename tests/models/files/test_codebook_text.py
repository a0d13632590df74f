import csv
import io

import numpy as np
import pytest

from models.errors import InputError
from models.files.codebook_file import load_codebook

CODERS = ("00101", "11000")


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return load_codebook(tmp_path / "book.csv").coders

    return call


@pytest.mark.parametrize(
    "text",
    [
        "sw4,sw3,sw2,sw1,sw0\n1,0,1,0,0\n0,0,0,1,1\n",
        "Best of run 3, day 10\nb5;b4;b3;b2;b1\n1,0;0,0;1,0;0,0;0,0\n0,0;0,0;0,0;1,0;1,0\n",
        "# sw4,sw3,sw2,sw1,sw0\n1.0e+00 0.0e+00 1.0e+00 0.0e+00 0.0e+00\n0 0 0 1 1\n",
        "# sw4 sw3 sw2 sw1 sw0\n1,0,1,0,0\n0,0,0,1,1 # the best\n",
        "# sw4 sw3 sw2 sw1 sw0\n10100\n00011\n",
        "Switch 4 Switch 3 Switch 2 Switch 1 Switch 0\n1 0 1 0 0\n0 0 0 1 1\n",
        "4,3,2,1,0\n1,0,1,0,0\n0,0,0,1,1\n",
        "SW_4,Switch 3,2,sw #1,s0\n1,0,1,0,0\n0,0,0,1,1\n",
        "port6,port5,port4,port3,port2\n1,0,1,0,0\n0,0,0,1,1\n",
        ",Unnamed: 0,0,1,2,3,4\n0,1,0,0,1,0,1\n1,0,1,1,0,0,0\n",
        "#,sw0,sw1,sw2,sw3,sw4,gain1,gain2\n1,0,0,1,0,1,2.5,1\n2,1,1,0,0,0,1,3.5\n",
        "label,sw0,sw1,sw2,sw3,sw4\n#1,0,0,1,0,1\n#2,1,1,0,0,0\n",
        "label,sw0,sw1,sw2,sw3,sw4\nbeam #1,0,0,1,0,1\n# old,1,1,1,1,1\n,1,1,0,0,0\n",
        '"V1" "V2" "V3" "V4" "V5"\n"1" 0 0 1 0 1\n"2" 1 1 0 0 0\n',
        "   sw0  sw1  sw2  sw3  sw4\n0    0    0    1    0    1\n1    1    1    0    0    0\n",
        ",coder\n0,00101\n1,11000\n",
        'name;coder;gain (dB)\n"a; 1";b00101;1\n10;b11000;0\n',
        "index,a,b,c,d,e\n0,0,0,1,0,1\n1,1,1,0,0,0\n",
        "north by north west,0,0,1,0,1\nsouth,1,1,0,0,0\n",
        "7,0,0,1,0,1\n1,1,1,0,0,0\n",
        "north 00101\nsouth 11000\n",
        "00101,3.5 dB\n11000,1.5 dB\n",
        "# run 4, run 3\n00101\n11000\n",
        "001 01\n110 00\n",
        "# 0 = closed, 1 = open\nh0,h1,h2,v0,v1\n0,0,1,0,1\n1,1,0,0,0\n",
        "pin2,pin3,pin5,pin8,pin9\n0,0,1,0,1\n1,1,0,0,0\n",
        "r0c0,r0c1,r0c2,r1c0,r1c1\n0,0,1,0,1\n1,1,0,0,0\n",
    ],
)
def test_headings_say_which_switch_a_column_is_and_labels_are_not_bits(read, text):
    assert read(text) == CODERS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sw0,sw1,sw1,sw3\n0,1,1,0\n", "line 1: .* name switch 1 twice"),
        ("sw0,sw1,sw3,sw4\n0,1,1,0\n", "leave out switch 2"),
        ("sw3,sw2,sw1,sw0\n0,1,1\n", "line 2, column 'sw0'.* not ''"),
        ("name,sw0,sw1,sw2\na,0,1,1\nb,0,2,1\n", "line 3, column 'sw1'.* not '2'"),
        ("name,sw0,sw1,sw2\na,#N/A,#N/A,#N/A\nb,0,0,1\n", "line 2, column 'sw0'"),
        ("name,sw0,sw1,sw2\na,0,1,1\nb,1,0,0,1\n", "line 3: 5 cells under 4 headings"),
        ("pin9,pin5,pin3\n0,1,1\n", "do not say which switch"),
        ("tx0_coder,rx0_coder\nb0011,b0101\n", "both hold coders"),
        (",0,1,2\nsw0,0,1,1\nsw1,1,1,0\n", "transpose"),
        ("sw0_closed,sw1_closed\n0,1\n", "the file says 'sw0_closed'"),
        ("sw0,sw1\nTrue,False\n", "line 2, column 'sw0'"),
        ("# 1 = closed\n0110\n", "line 1: the file says '1 = closed'"),
        ("coder (sw4..sw0)\n01101\n", "last switch comes first"),
        ("# bits[4:0]\n01101\n", "last switch comes first"),
        ("0,1,1\n2,0,1\n0,0,1\n", "line 2: a coder is text"),
        ("01\n" * 10_001, "over 10,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_table_is_refused_by_name(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("title", ["# name, coder", "# sizes 4, 8, 16", "Version,1"])
def test_a_title_is_not_taken_for_a_small_antennas_header(read, title):
    assert read(f"{title}\n1,0\n0,0\n") == ("10", "00")


def test_any_order_of_columns_gives_the_same_coders(read):
    rng = np.random.default_rng(14)
    labels = ["north", 'a "1", 0', "10", "1", "0", "beam 2; 1", "a very long name indeed", "b1"]
    for _ in range(60):
        bits = rng.integers(2, size=(rng.integers(1, 6), rng.choice([2, 3, 4, 7, 39])))
        style, first = rng.choice(["sw{}", "Switch {}", "SW_{:02}", "{}"]), rng.integers(2)
        columns = [[style.format(q + first), *bits[:, q]] for q in rng.permutation(bits.shape[1])]
        if rng.random() < 0.5:
            place = rng.integers(len(columns) + 1)
            columns.insert(place, ["label", *rng.choice(labels, len(bits))])
        if rng.random() < 0.5 or (style == "{}" and bits.shape[1] < 4):
            columns.insert(0, ["", *rng.permutation(12)[: len(bits)]])
        text, quoting = io.StringIO(), int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
        writer = csv.writer(text, delimiter=str(rng.choice(list(",;\t"))), quoting=quoting)
        writer.writerows(zip(*columns, strict=True))
        expected = tuple(dict.fromkeys("".join(map(str, row)) for row in bits))
        assert read(text.getvalue()) == expected, text.getvalue()


def test_junk_is_read_as_bits_or_refused(read):
    rng = np.random.default_rng(15)
    pieces = [*'0101,,,;\t \n\n"#2', "sw0", "sw1", "coder", "b", "²", "#N/A", "label"]
    for _ in range(80):
        try:
            coders = read("".join(rng.choice(pieces, rng.integers(1, 25))))
        except InputError as error:
            assert "book.csv" in str(error)
        else:
            assert len({len(coder) for coder in coders}) == 1 and not "".join(coders).strip("01")
