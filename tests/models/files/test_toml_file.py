from typing import Annotated, Literal

import pytest
from pydantic import Field

from models.errors import InputError
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import (
    Frequency,
    Impedance,
    Ohms,
    RelativePath,
    Section,
    Whole,
    toml_table,
    validate,
)


def parse_toml(text, model, source, folder=None):
    return validate(toml_table(text, source), model, source, folder)


def read_toml(path, model):
    return parse_toml(read_text(path, MEGABYTE), model, str(path), path.parent)


class Meter(Section):
    driver: Literal["scpi"]
    resource: str


class Radio(Section):
    driver: Literal["pluto"]
    uri: str


class Receiver(Section):
    load: Ohms = Field(5000, gt=0)
    z_on: Impedance = 0j
    channel: Whole = 0


class Bench(Section):
    frequency: Frequency = 2.4e9
    combining: Literal["dc", "analog"] = "dc"
    file: RelativePath | None = None
    note: str = ""
    rx: tuple[Receiver, ...] = ()
    instruments: dict[str, Annotated[Meter | Radio, Field(discriminator="driver")]] = Field({})


def test_quantities_and_paths_are_read_as_typed(tmp_path):
    text = "frequency = '915 MHz'\nfile = 'données\\a.npz'\n[[rx]]\nload = '4k7'\nz_on = '2+6j'"
    (tmp_path / "b.toml").write_bytes(text.encode("cp1252"))
    bench = read_toml(tmp_path / "b.toml", Bench)
    assert (bench.frequency, bench.file) == (915e6, tmp_path / "données" / "a.npz")
    assert (bench.rx[0].load, bench.rx[0].z_on) == (4700, 2 + 6j)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequncy = 1", ': frequncy: unknown key; did you mean "frequency"?'),
        ("[[rx]]\n[[rx]]\nLoad = 1", ': rx[1].Load: unknown key; did you mean "load"?'),
        ("[[rx]]\nload = '5 V'", ": rx[0].load: '5 V' is not a value in ohm"),
        ("[[rx]]\nload = 0", ": rx[0].load: should be greater than 0, not 0"),
        ("[[rx]]\nchannel = true", ": rx[0].channel: True is not a number"),
        ("[rx]\nload = 1", ": rx: write this table's name in double brackets, [[rx]]"),
        ("combining = 'DC'", ": combining: 'DC' is not known; did you mean \"dc\"?"),
        ("[instruments.a]\ndriver = 'pluto'", ": instruments.a.uri: this key is required"),
        ("[instruments.a]\ndriver = 'pluto'\nurl = ''", ": instruments.a.url: unknown key; did"),
        ("[instruments.a]\ndriver = 'plutto'", ": instruments.a: 'plutto' is not known; did"),
        ('file = "data\\new.npz"', ": file: 'data\\new.npz' holds a backslash escape"),
    ],
)
def test_message_names_file_and_key(text, message):
    with pytest.raises(InputError) as caught:
        parse_toml(text, Bench, "b.toml")
    assert str(caught.value).startswith(f"b.toml{message}")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("frequency = 2,4 GHz", 'write frequency = "2,4 GHz"'),
        ("combining = \u201cdc\u201d", "straight quotes"),
        ('file = "C:\\Users\\a.npz"', "backslash"),
        ("note = 'b'", "given twice"),
        ("frequency = [1,", "not valid TOML"),
    ],
)
def test_syntax_errors_name_the_line_and_the_remedy(line, hint):
    with pytest.raises(InputError, match=f"b.toml, line 2: .*{hint}"):
        parse_toml(f"note = 'a'\n{line}", Bench, "b.toml")


def test_endless_nesting_is_bad_input():
    with pytest.raises(InputError, match="not valid TOML"):
        parse_toml("a = " + "[" * 100_000, Bench, "b.toml")


@pytest.mark.parametrize(
    ("word", "encoding"), [("антенна", "cp1251"), ("天线测试", "gbk"), ("アンテナ", "cp932")]
)
def test_other_code_pages_pass_in_comments_but_never_garble_a_value(tmp_path, word, encoding):
    path = tmp_path / "b.toml"
    path.write_bytes(f"note = 'a'  # {word}\n".encode(encoding))
    assert read_toml(path, Bench).note == "a"
    path.write_bytes(f"# a title\nnote = '{word}'\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*save it as UTF-8"):
        read_toml(path, Bench)
