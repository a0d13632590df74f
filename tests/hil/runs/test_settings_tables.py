import warnings

import numpy as np
import pandas as pd
import pytest

import hil
from hil.runs.settings_csv import read_settings
from hil.runs.settings_python import given_settings
from models.errors import ValidityWarning
from models.link import Link
from models.loads import BiasLoad, StateLoad
from models.network import fixed_antenna
from models.rectifier import Diode

pytestmark = pytest.mark.filterwarnings("error::models.errors.ValidityWarning")

FIXED = Link((fixed_antenna(),) * 2, (fixed_antenna(),), (Diode(),))
WEIGHTS = "tx0_weight_re,tx1_weight_re"
BITS = "011010011101"
LOADS = {
    "switch": {},
    "states": {"switches": StateLoad(np.array([6j, -100j, -400j, -1300j]))},
    "bias": {"switches": BiasLoad(np.array([0.0, 8.0]), np.array([-10j, -200j]))},
}


@pytest.fixture
def read(tmp_path):
    def call(text, link=FIXED):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return read_settings(tmp_path / "in.csv", link)

    return call


@pytest.fixture
def loaded(cut_down):
    return lambda kind: Link((cut_down(12, **LOADS[kind]),), (fixed_antenna(),), (Diode(),))


@pytest.mark.parametrize(
    "header",
    [
        f"{WEIGHTS},tx_backoff_db",
        "tx0WeightRe,TX1WeightRe,backOffdB",
        "weight_tx0_re,Re weight (TX 1),TX back-off [dB]",
        "TX0WEIGHTRE,tx1weightre,txbackoffdb",
    ],
)
def test_a_heading_of_the_same_words_is_read(read, header):
    table = read(f"{header}\n1,0,20")
    assert (table.settings, table.columns) == ([hil.Setting(["", ""], [""], [1, 0], (), 20)], {})


def test_a_heading_that_could_be_meant_as_part_of_a_setting_is_refused_by_name(read):
    for heading in (
        *("backof_db", "my_backoff", "tx0_backoff_db", "OBO", "attenuation", "att_dB", "gain"),
        *("atenuation_db", "txGain", "Power (dBm)", "level_db", "tx_dbm", "amplitude"),
        *("tx1_wieght_im", "set_tx1_weight_im", "weights", "w1_im", "tx1_im", "tx2_weight_re"),
        *("tx1_phase_deg", "tx1_phse", "phase1", "ch1_phase", "tx0_mag", "tx0_codr", "tx1"),
        *("mute", "rf_on", "tx_enable", "pow_dbm", "txpow", "back_db", "backoff_sim_db"),
    ):
        with pytest.raises(hil.InputError, match="row 1: ") as refused:
            read(f"{WEIGHTS},{heading}\n1,0,20")
        assert repr(heading) in str(refused.value)
        assert list(read(f"{WEIGHTS},{heading} label\n1,0,20").columns) == [f"{heading} label"]


def test_honest_labels_are_kept_without_a_word(read):
    labels = [
        *("distance_cm", "note", "angle_deg", "tx0_height_m", "rx_angle_deg", "weight_kg"),
        *("encoder_deg", "takeoff", "rx_power_dbm", "measured_gain_db", "s11_db", "order"),
        *("S21 phase (deg)", "s21_phase", "Weight (N)", "sample weight"),
    ]
    assert list(read(f"{WEIGHTS},{','.join(labels)}\n1,0").columns) == labels


def test_a_row_of_units_is_no_setting_but_one_of_defaults_is(read):
    table = read("label,backoff_db,distance\n-,[dB],-\nreference,,\nb,3,10\n")
    assert [setting.backoff_db for setting in table.settings] == [0, 3]


def test_a_phase_is_a_label_only_beside_weights(read):
    with pytest.warns(ValidityWarning, match="not applied to the bench: phase_deg"):
        read(f"{WEIGHTS},phase_deg\n1,-1,180")
    with pytest.raises(hil.InputError, match="no part 'phase_deg'"):
        read("backoff_db,phase_deg\n0,180")


def test_an_export_with_a_label_for_a_level_is_still_read(read):
    with pytest.warns(ValidityWarning, match=r"not applied to the bench: gain\. "):
        table = read("reading,utc,purpose,rectifier0_phasor_re,backoff_db,gain\n0,,measure,1,3,7")
    assert table.settings[0].backoff_db == 3


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f'{WEIGHTS},label\n1,0,"best\n0,1,b\n', "line 2: a quote"),
        (f'Monday,"hall\n{WEIGHTS}\n1,0\n', "line 1: a quote"),
        (f"{WEIGHTS}\n1,0\n\n{WEIGHTS},backoff_db\n1,-1,10\n", "line 4: a second header"),
        (f"{WEIGHTS}\n1,0\n# tx1_weight_re,tx0_weight_re\n1,0\n", "line 3: a second header"),
        (f"n,backoff_db\na,3\n{WEIGHTS}\n1,0\n", "line 3: a second header, after that of line 1"),
        (f"0,1\n{WEIGHTS}\n1,0\n", "line 1: data above the header"),
        (f"backoff_db,20\n{WEIGHTS}\n1,0\n", "line 1: give backoff_db as a column"),
        ("label,backoff_db\na,20\nthen by the wall\nb,20\n", "row 3: .* is a remark"),
        ("label,backoff_db\na,2\nb,3\nTotal,5\n", "row 4: 'Total' is a remark or a total"),
        ("tx_height,note\n1,a\n", "no column is headed"),
    ],
)
def test_no_row_is_lost_or_made_up(read, text, named):
    with pytest.raises(hil.InputError, match=named):
        read(text)


def test_a_label_of_two_lines_survives_an_export_and_labels_are_named(
    cli, bench_text, tmp_path, store
):
    (bench := tmp_path / "b.toml").write_text(bench_text(tx="FF", rx="F"))
    (path := tmp_path / "in.csv").write_text(f'{WEIGHTS},why\n1,0,"by the wall,\n2,  or so"\n0,1,')
    ended = cli("measure", bench, path, "-o", tmp_path / "out.csv")
    assert "why (kept with the readings, not applied" in ended.out
    again = read_settings(tmp_path / "out.csv", FIXED)
    assert again.columns["why"] == ["by the wall,\n2,  or so", ""]


@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda t: pd.DataFrame(t).to_dict("records")])
def test_a_programs_table_is_read_as_a_file_is(loaded, form):
    bits = [np.array([*BITS], int), f"b{BITS}"]
    columns = {"tx0Coder": bits, "tx_backoff_db": [np.nan, 1 / 3], "note": "a"}
    table = given_settings(form(columns), loaded("switch"))
    assert table.settings == [hil.Setting(BITS, [""], [1], (), db) for db in (0, 1 / 3)]
    assert table.columns == {"note": ["a", "a"]}
    with pytest.raises(hil.InputError, match="'attenuation' would not be applied"):
        given_settings(form(columns | {"attenuation": [1, 2]}), loaded("switch"))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(hil.InputError, match="backoff_db has 2, n has 1"):
        given_settings({"backoff_db": [1, 2], "n": [1]}, FIXED)


@pytest.mark.parametrize(
    ("kind", "text", "named"),
    [
        ("bias", f"tx0_coder\nb{BITS}", "row 2, .*on/off switches, but the antenna has varactors"),
        ("bias", f"tx0_coder\n{BITS}", "on/off switches, but the antenna has varactors"),
        ("states", f"tx0_coder\nb{BITS}", "on/off switches, but the antenna has loads of 4"),
        ("bias", f"tx0_states\n{'0123' * 3}", "tx0_states is for another kind of load"),
        ("states", f"tx0_biases_v\n{'3 ' * 12}", "tx0_biases_v is for another kind of load"),
        ("switch", f"tx0_biases_v\n{BITS}", "tx0_biases_v is for another kind of load"),
        ("switch", f"tx0_coder\n{' '.join(BITS)}", "holds only 0"),
    ],
)
def test_a_table_for_another_kind_of_load_is_refused(read, loaded, kind, text, named):
    with pytest.raises(hil.InputError, match=named):
        read(text, loaded(kind))


@pytest.mark.parametrize(
    ("kind", "coder", "heading"),
    [("bias", "0 1 2 3 " * 3, "tx0_biases_v"), ("states", BITS, "tx0_states")],
)
def test_values_that_fit_two_kinds_are_warned_of_unless_headed(read, loaded, kind, coder, heading):
    with pytest.warns(ValidityWarning, match=f"another kind of load.*head it {heading}"):
        doubtful = read(f"tx0_coder\n{coder}", loaded(kind))
    assert read(f"{heading}\n{coder}", loaded(kind)) == doubtful


@pytest.mark.filterwarnings("error")
def test_whole_volts_that_do_not_count_up_from_0_are_biases(read, loaded):
    assert read(f"tx0_coder\n{'0 3 8 ' * 4}", loaded("bias")).settings


@pytest.mark.parametrize("kind", ["states", "bias"])
def test_a_settings_bits_do_not_pass_for_other_values(loaded, kind):
    link, bits = loaded(kind), np.array([*BITS], int)
    for coder in (f"b{BITS}", bits == 1):
        with pytest.raises(hil.InputError, match=r"tx_coders\[0\]: this is a coder of on/off"):
            link.checked(hil.Setting([coder]))
    for coder in (BITS, bits):
        with pytest.warns(ValidityWarning, match="holds only 0 and 1"):
            link.checked(hil.Setting([coder]))
    with warnings.catch_warnings(action="error"):
        assert link.checked(hil.Setting([bits * 2])).tx_coders == (BITS.replace("1", "2"),)


def test_only_fixed_antennas_need_no_coder(loaded):
    assert FIXED.checked(hil.Setting(tx_weights=[1, 0])) == hil.Setting(["", ""], [""], [1, 0])
    assert FIXED.checked(hil.Setting(backoff_db=3)).tx_weights == pytest.approx([0.5**0.5] * 2)
    with pytest.raises(hil.InputError, match="give tx_coders: tx0 needs a coder for its 12 ports"):
        loaded("switch").checked(hil.Setting(tx_weights=[1]))
