from dataclasses import replace

import numpy as np
import pytest

from models.errors import InputError
from models.setting import Setting, SwitchCoder

BITS = np.array([[0, 1, 1], [1, 0, 0]])


@pytest.mark.parametrize(
    "coders",
    [
        BITS,
        BITS.astype(bool),
        BITS.astype(float),
        list(BITS),
        BITS.tolist(),
        [list(row) for row in BITS.astype(bool)],
        ["b011", "B100"],
        np.array(["011", "100"]),
        iter(["011", (1, 0, 0)]),
    ],
)
def test_coders_in_any_form_become_strings(coders):
    setting = Setting(coders, ["01"], np.array([1, 1j]), backoff_db=np.int64(3))
    assert {setting} == {Setting(("011", "100"), ("01",), (1 + 0j, 1j), (), 3.0)}
    assert {type(coder) for coder in setting.tx_coders} <= {str, SwitchCoder}


@pytest.mark.parametrize("coder", ["b011", BITS[0], [0, 1, 1], list(BITS[0] > 0)])
def test_one_antenna_takes_its_coder_alone(coder):
    assert Setting(coder, coder, 1) == Setting(("011",), ("011",), (1,))


def test_absent_weights_are_equal_and_of_norm_one():
    setting = Setting(["0"] * 4, [""])
    assert setting.tx_weights == (0.5,) * 4
    assert replace(setting, rx_coders=[[1]]).rx_coders == ("1",)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"tx_coders": [[0, None]]}, "tx_coders"),
        ({"tx_coders": [[np.nan, 1]]}, "tx_coders"),
        ({"rx_coders": 5}, "rx_coders"),
        ({"rx_coders": np.zeros((2, 2, 2))}, "rx_coders"),
        ({"tx_weights": "1"}, "tx_weights"),
        ({"tx_weights": [[1, 0]]}, "tx_weights"),
        ({"backoff_db": "3 dB"}, "backoff_db"),
    ],
)
def test_what_is_no_setting_is_refused_by_name(change, named):
    with pytest.raises(InputError, match=named):
        Setting(**{"tx_coders": ["0"], "rx_coders": ["0"]} | change)
