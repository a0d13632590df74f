import csv
import json
from collections import deque
from dataclasses import make_dataclass
from fractions import Fraction
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hil
from hil.campaigns.columns import returned_cells, returned_rf_power_w
from models.errors import ValidityWarning

LAB = """
import numpy as np

def sensor():
    keys = {f"bin{n}": n / 7 for n in range(150)}
    trace = np.arange(2001) / 3 * (1 + 1j)
    return keys | {"trace": trace, "log": "a, b\\n  c" * 99, "rf_power_dbm": "-2.05E+01\\n"}
"""


@pytest.fixture
def reading(campaign, tmp_path):
    (tmp_path / "lab.py").write_text(LAB)
    (tmp_path / "given.csv").write_text(f"tx0_coder,batch\nb{'0' * 39},7")
    return campaign('[[step]]\nread = "lab.py:sensor"\nsweep.settings = "given.csv"', "retries = 0")


@pytest.mark.usefixtures("unplotted")
def test_what_was_read_is_whole_in_the_json_and_the_table_and_abbreviated_on_the_page(cli, reading):
    ended = cli("campaign", "run", reading, "--json")
    (point,) = ended.json["points"]
    with Path(ended.json["table"]).open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert point["trace"] == json.loads(row["trace"]) == [[n / 3, n / 3] for n in range(2001)]
    assert point["log"] == row["log"] == "a, b\n  c" * 99
    assert point["bin149"] == float(row["bin149"]) == 149 / 7
    assert float(row["rf_power_dbm"]) == -20.5
    assert point["efficiency"] == pytest.approx(point["p_dc_w"] / 10**-5.05)
    assert "and 145 more" in ended.err
    assert "... (792 characters in all)" in Path(ended.json["report"]).read_text("utf-8")
    assert "batch (kept with" in cli("campaign", "run", reading, "--dry-run").out


def test_past_the_limit_the_point_fails(reading, store, mocker):
    mocker.patch("hil.campaigns.whole_values.MAX_SIZE", 2000)
    (point,) = hil.run_campaign(reading, store=store).points
    assert (point.status, point.returned) == ("failed", {})
    assert "lab.py:sensor returned cannot be kept: it is over the limit of 2,000" in point.reason
    with pytest.raises(hil.InputError, match="over the limit"):
        returned_cells("f", count())


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (np.float32(0.5), 0.5),
        (np.clongdouble(2j), [0, 2]),
        (np.int8(3), 3),
        (Fraction(1, 4), 0.25),
        ([np.nan, -np.inf], [None, "-inf"]),
        (deque([np.True_, b"OK\r\n", b"\xff\0"]), [True, "OK\r\n", [255, 0]]),
        (map(float, "12"), [1, 2]),
        ({1: {"a": range(2)}, "1": "\udcb5"}, {"1": {"a": [0, 1]}, "1_": "\\udcb5"}),
        (SimpleNamespace(a=make_dataclass("D", ["b"])(np.eye(1))), {"a": {"b": [[1]]}}),
        (np.timedelta64(3, "ms"), "3 milliseconds"),
        (pd.Series([1.5], [2.4e9]), {"index": [2.4e9], "data": [1.5]}),
        (pd.DataFrame({"a": [2]}), {"index": [0], "columns": ["a"], "data": [[2]]}),
    ],
)
def test_any_value_is_kept_in_jsons_types(value, kept):
    assert json.loads(json.dumps(returned_cells("f", {"x": value}), allow_nan=False)) == {"x": kept}


def test_what_cannot_be_taken_apart_is_named():
    assert returned_cells("f", 10**5000) == {"f": "1" + "0" * 5000}
    with pytest.warns(ValidityWarning, match="only the printed text"):
        assert returned_cells("f", Ellipsis) == {"f": "Ellipsis"}
    (loop := []).append(loop)
    with pytest.raises(hil.InputError, match="holds itself"):
        returned_cells("f", loop)


@pytest.mark.parametrize("value", [-20, "-20", " -2.0E+01\r\n", "-20 dBm", "10 uW", [-20.0]])
def test_a_meters_reply_is_a_power(value):
    assert returned_rf_power_w({"RF_power_dBm": value}) == pytest.approx(1e-5)


@pytest.mark.parametrize("value", ["OVER", None, 9.9e37, "-inf", [1, 2], True])
@pytest.mark.parametrize("name", ["rf_power_dbm", "rf_power_w"])
def test_a_reply_that_is_no_power_is_warned_of(name, value):
    with pytest.warns(ValidityWarning, match="gives no efficiency"):
        assert returned_rf_power_w({name: value}) is None
