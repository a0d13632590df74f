import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import InputError
from models.files.csv_table import Column, read_csv_table

COLUMNS = [
    Column("tx_gain", "dB", aliases=("gain",)),
    Column("power", "W"),
    Column("rectifier", "", required=False),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mesuré 1.CSV"

    def save_and_read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_csv_table(path, COLUMNS)

    return save_and_read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "tx_gain_db,power_uW\n-10,100\n-20.5,10\n",
        "TX Gain (dB),Power [µW],note\r\n-10,100,a\r\n\r\n-20.5,10\r\n,,\r\n",
        "sep=;\nMeter export; 3 May\n\nPower / dBm;Gain in dB;\n-10;-10;\n-20,0;-20,5;\n",
        'gain,power\n"-10,0 dB","0,1 mW"\n"-20,5 dB",-20 dBm\n',
        "gain\tpower\n[dB]\t[mW]\n-10\t0.100\n# moved the cable\n-20.5\t1e-2\n",
        "# gain (dB)   power (W)\n-10  1e-4\n -20.5   1e-5",
        "gain,power_dbm,power_factor\n-10,-10,1\n-20.5,-20,1\n",
    ],
)
def test_ways_of_saving_one_table(read, text, encoding):
    table = read(text, encoding)
    assert table["tx_gain"] == pytest.approx([-10, -20.5])
    assert table["power"] == pytest.approx([1e-4, 1e-5])
    assert "rectifier" not in table.columns


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", "|", " "])
@pytest.mark.parametrize("title", ["", "Power (dBm) sweep\n", "Power\n\n", "3 May\nPower (dBm)\n"])
@pytest.mark.parametrize("other", ["Voltage (mV)", "voltage_mV"])
def test_the_only_required_column_may_come_first(tmp_path, delimiter, title, other):
    rows = [("Power (dBm)", other, "note"), ("-30", "1.5", "a"), ("-20", "15", "b")]
    (tmp_path / "a.csv").write_text(title + "\n".join(map(delimiter.join, rows)))
    columns = Column("power", "dBm"), Column("voltage", "V", required=False)
    table = read_csv_table(tmp_path / "a.csv", columns)
    assert list(table["power"]) == [-30, -20]
    assert table["voltage"] == pytest.approx([1.5e-3, 15e-3])


def test_a_second_table_does_not_hide_the_first(read):
    with pytest.raises(InputError, match="line 3"):
        read("gain,power_uW\n-10,1\ngain,power_uW,rectifier\n-20,2,0\n")


def test_other_cells_settle_what_a_comma_means(read):
    table = read("title\ngain;power_mW\n-1,5;1,250\n\n-2;2,500\n")
    assert list(table["power"]) == [1.25e-3, 2.5e-3]
    assert table.lines == (3, 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gain,power\n-10,-20\n", "line 2, 'power': no unit"),
        ("gain,power (V)\n-10,1\n", "line 2, .* not a value in W"),
        ("gain;power_uW\n-10;1,250\n", "line 2, .*decimals or thousands"),
        ("gain;power_uW\n-10,5;1.250\n", "line 2, .*decimals or thousands"),
        ("gain,power_uW\n-10,5,1,25\n", "line 2: 4 cells under 2 headings"),
        ("gain,power_uW\n-10,1\n-20\n", "line 3, .*empty"),
        ("gain,power_uW\n-10,1\n-20,#N/A\n", "line 3, .*not a number"),
        ("gain,power_uW\n-10,1\nTotal,1\n", "line 3, 'gain'"),
        ("gain,level_dBm\n-10,1\n", 'line 1: no column is headed "power"'),
        ("gain,power_W,power_dBm\n-10,1,30\n", "both power"),
        ("my gain power_W heat\n-10 1e-4 25\n", "line 2: 3 cells under 4 headings"),
        ("gain,power_uW\n#DIV/0!,1\n-20,2\n", "line 2, 'gain'.*not a number"),
        ("gain,power_uW\n", "rows must follow"),
        ("-10,1\n-20,2\n", "no column is headed"),
    ],
)
def test_doubtful_tables_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    st.sampled_from(["r", ".3f", ".2e", ".1f"]),
)
def test_numbers_are_read_exactly_or_called_ambiguous(read, numbers, marks, style):
    words = [repr(number) if style == "r" else format(number, style) for number in numbers]
    body = [f"{word.replace('.', marks[1])}{marks[0]}1" for word in words]
    try:
        table = read("\n".join([f"gain{marks[0]}power_W", *body]))
    except InputError as error:
        assert marks[1] == "," and "decimals or thousands" in str(error)
    else:
        assert list(table["tx_gain"]) == [float(word) for word in words]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.text('0123456789.,;\t"e- \n#dBmW', max_size=40))
def test_junk_never_escapes_as_another_error(read, junk):
    try:
        table = read(f"gain;power_dBm\n{junk}")
    except InputError as error:
        assert "mesuré 1.CSV, line" in str(error)
    else:
        assert len(table["power"]) == len(table.lines) > 0
