import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import hil
from hil.bench import parse_bench
from hil.runs.settings_csv import read_settings
from hil.runs.store.database import FILE_NAME
from models.errors import ValidityWarning

CODER = "0110" * 9 + "101"
OTHER = CODER[::-1]


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return tmp_path / "in.csv"

    return write


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_rows_are_measured_in_order_and_their_columns_reach_every_export(
    cli, small_bench, table, store
):
    path = table(
        f"Angle (deg),TX0_Coder,label,notes\n-5,b{CODER},=1+1,first\n7.5,b{OTHER},Ω 007,\n"
    )
    out = path.with_name("out.csv")
    done = cli(
        "measure", small_bench, path, "--repeats", 2, "-o", out, "--note", "hi", "--json"
    ).json
    rows = rows_of(out)
    assert [(r["purpose"], r["tx0_coder"], r["Angle (deg)"], r["label"]) for r in rows] == [
        *[("measure", f"b{CODER}", "-5", "'=1+1")] * 2,
        *[("measure", f"b{OTHER}", "7.5", "Ω 007")] * 2,
    ]
    assert [r["notes"] for r in rows] == ["first note: hi", "first", "", ""]
    assert float(rows[0]["tx1_weight_re"]) == pytest.approx(0.5**0.5)
    powers_w = np.array([float(r["p_dc_w"]) for r in rows]).reshape(2, 2)
    assert done["p_dc_w"] == pytest.approx(powers_w.mean(axis=1).tolist(), rel=1e-12, abs=0)
    angles = [np.nan, -5, -5, 7.5, 7.5]  # The first reading is the voltage ramp's.
    np.testing.assert_array_equal(
        hil.load_run(done["run_id"], store).columns["Angle (deg)"], angles
    )
    for name in ("all.mat", "all.nc"):
        hil.export_run("last", path.with_name(name), store=store)
    np.testing.assert_array_equal(loadmat(path.with_name("all.mat"))["Angle_deg"][:, 0], angles)
    with xarray.open_dataset(path.with_name("all.nc")) as dataset:
        np.testing.assert_array_equal(dataset["Angle_deg"], angles)
        assert dataset["label"].values[-1] == "Ω 007"


def test_an_export_and_a_runs_best_measure_as_they_did(run, small_bench, store, tmp_path):
    result = run(seed=4)
    hil.export_run("last", tmp_path / "run.csv", store=store)
    before = hil.load_run("last", store)
    again = hil.measure(small_bench, tmp_path / "run.csv", seed=4, store=store)
    np.testing.assert_array_equal(again.tx_weights, before.tx_weights)
    np.testing.assert_array_equal(again.backoff_db, before.backoff_db)
    np.testing.assert_array_equal(again.columns["source_p_dc_w"], before.p_dc_w)
    np.testing.assert_allclose(again.volts, before.volts, rtol=0.02, atol=1e-5)
    best = hil.measure(small_bench, from_run=result.run_id, store=store)
    assert best.columns["setting"].tolist() == ["best", "baseline"]
    np.testing.assert_allclose(best.p_dc_w, [result.p_dc_w, result.baseline_p_dc_w], rtol=0.03)


def test_a_cut_list_goes_on_without_its_file_and_takes_nothing_twice(
    cli, small_bench, table, store, cut_at
):
    coders = [f"{n:039b}" for n in range(9)]
    path = table("n,tx0_coder\n" + "".join(f"{n},b{c}\n" for n, c in enumerate(coders)))
    with pytest.raises(KeyboardInterrupt):
        hil.measure(small_bench, path, repeats=3, store=store, on_event=cut_at(12))
    path.unlink()
    assert cli("runs", "resume", "--json").json["settings"] == 9
    data = hil.resume_run(store=store)
    assert data.tx_coders[:, 0].tolist() == np.repeat(coders, 3).tolist()
    assert data.columns["n"].tolist() == np.repeat(range(9), 3).tolist()
    assert "reference" in hil.load_run("last", store).purpose


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"tx0_coder\nb{CODER}\n1.1E+37", r"row 3, column tx0_coder: .*spreadsheet.*b0101"),
        (f"tx0_coder\n{CODER.lstrip('0')}", "spreadsheet"),
        (f"tx0_coder\n{OTHER[:15]}{'0' * 24}", "spreadsheet"),
        ("tx0_coder;x\n1,10011E+37;1", "spreadsheet"),
        ("tx0_coder\nb0101", "row 2, column tx0_coder: the coder has 4 bits"),
        (f"tx0_coder\nb{CODER[1:]}2", "holds only 0"),
        ("x,tx0_coder\n1,", "the cell is empty"),
        (f"tx0_coder,tx1_coder\nb{CODER},b0", "column tx1_coder: this antenna has no switches"),
        ("tx1_coder,x\n,1", "tx0_coder is missing"),
        (f"tx0_coder,TX0 coder\nb{CODER},b{CODER}", "2 columns are headed tx0_coder"),
        (f"tx0_coder,tx2_coder\nb{CODER},b{CODER}", "no part 'tx2_coder'"),
        (f"tx0_coder,tx0_weight_real\nb{CODER},1", "no part 'tx0_weight_real'.*tx0_weight_re"),
        (f"tx0_coder,tx0_phase_deg\nb{CODER},1", "no part 'tx0_phase_deg'"),
        (f"tx0_coder,rx0_weight_re\nb{CODER},1", "no part 'rx0_weight_re'"),
        (f"tx0_coder,tx0_weight_re\nb{CODER},1", "give tx1_weight_re too"),
        (f"tx0_coder,tx0_weight_re,tx1_weight_re\nb{CODER},1,", "column tx1_weight_re: .*empty"),
        (f"tx0_coder,tx0_weight_re,tx1_weight_re\nb{CODER},1,nan", "column tx1_weight_re"),
        (f"tx0_coder,tx0_weight_re,tx1_weight_re\nb{CODER},0,5,0,5", "decimal commas"),
        (f"tx0_coder,backoff_db\nb{CODER},-3", "column backoff_db: .*never negative"),
        (f"tx0_coder,x\nb{CODER},1\n#N/A,2", "row 3, column tx0_coder"),
        ("tx0_coder\n", "rows must follow"),
        (f"coder\nb{CODER}", "no column is headed"),
    ],
)
def test_a_bad_file_is_refused_by_row_and_column_before_any_instrument(
    small_bench, table, store, benches, text, named
):
    with pytest.raises(hil.InputError, match=named):
        hil.measure(small_bench, table(text), store=store)
    assert not benches


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["in.csv", "-o", "in.csv"], "holds the settings"),
        (["in.csv", "-o", "out.xlsx"], ".csv, .mat or .nc"),
        (["in.csv", "-o", "in.csv/out.csv"], "out.csv"),
        (["in.csv", "--repeats", 0], "repeats"),
        (["in.csv", "--repeats", 10**7], "the limit is"),
        (["in.csv", "--from-run", "last"], "either"),
        ([], "either"),
    ],
)
def test_bad_arguments_are_refused_before_any_instrument(
    cli, small_bench, table, benches, words, named
):
    table(f"tx0_coder\nb{CODER}")
    ended = cli("measure", small_bench, *words)
    assert (ended.status, benches) == (2, [])
    assert named in ended.err


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_table_reads_back_whatever_its_order_case_and_separators(tmp_path_factory, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    delimiter, mark = data.draw(st.sampled_from([",.", ";,", "\t.", "\t,"]))
    prefix, case = (
        data.draw(st.sampled_from(["b", "B", ""])),
        data.draw(st.sampled_from([str.upper, str])),
    )
    wanted = [
        hil.Setting(
            rng.integers(0, 2, (2, 39)),
            rng.integers(0, 2, 39),
            rng.normal(size=(2, 2)) @ [1, 1j],
            (),
            n * 1.25,
        )
        for n in range(3)
    ]
    labels = ["#1", data.draw(st.text('ab,;" 1', min_size=1).map(str.strip)), ""]
    columns = {"label": labels, "backoff_db": [s.backoff_db for s in wanted]}
    columns["rx0_coder"] = [prefix + s.rx_coders[0] for s in wanted]
    for m in range(2):
        columns[f"tx{m}_coder"] = [prefix + s.tx_coders[m] for s in wanted]
        columns[f"tx{m}_weight_re"] = [s.tx_weights[m].real for s in wanted]
        columns[f"tx{m}_weight_im"] = [s.tx_weights[m].imag for s in wanted]
    order = data.draw(st.permutations(list(columns)))
    path = tmp_path_factory.getbasetemp() / "settings.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([["Monday's settings"], [], map(case, order)])
        for n in range(3):
            cells = [columns[key][n] for key in order]
            writer.writerow(c if isinstance(c, str) else repr(c).replace(".", mark) for c in cells)
    found = read_settings(path, hil.demo_bench().link)
    assert (found.settings, found.columns) == (wanted, {case("label"): labels})


def test_a_column_that_looks_like_a_bench_setting_is_named(tmp_path):
    text = f"tx0_coder,tx1_coder,rx0_coder,Freq (MHz),angle\nb{CODER},b{CODER},b{CODER},2450,30"
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(UserWarning, match=r"not applied to the bench: Freq \(MHz\)\. "):
        read_settings(tmp_path / "a.csv", hil.demo_bench().link)


def test_a_manual_reading_has_its_power(small_bench, store):
    with hil.manual_run(small_bench, store=store) as manual:
        reading = manual.measure(hil.Setting([f"b{CODER}"], [], np.array([1, 1j])))
    assert reading.p_dc_w == reading.volts[0] ** 2 / 5000 > 0
    assert reading.setting.tx_coders == (CODER, "")


def test_receive_weights_that_phase_shifters_cannot_apply_are_warned_of(bench_text, tmp_path):
    link = parse_bench(bench_text(tx="F", rx="FF", combining="analog")).link
    (path := tmp_path / "s.csv").write_text("rx0_weight_re,rx1_weight_re\n1,-1\n1,0\n")
    with pytest.warns(ValidityWarning, match="row 3: the receive weights differ in size"):
        read_settings(path, link)


def test_numpys_integers_are_stored_as_numbers_and_mended_where_they_were_not(
    cli, small_bench, store
):
    setting = hil.Setting([CODER], [])
    hil.measure(small_bench, setting, repeats=np.int64(2), seed=np.int64(300), store=store)
    with closing(sqlite3.connect(store / FILE_NAME, isolation_level=None)) as connection:
        assert tuple(connection.execute("SELECT seed, budget FROM runs").fetchone()) == (300, 2)
        connection.execute("UPDATE runs SET seed = ?", [np.int64(301)])
    assert cli("runs", "list", "--store", store, "--json").json["runs"][0]["seed"] == 301
    with pytest.raises(hil.InputError, match="seed must be a whole number, not 1"):
        hil.measure(small_bench, setting, seed=1.5, store=store)


@pytest.mark.parametrize("value", [0.5, -1])
def test_an_optimisers_fractions_and_signs_are_named_as_no_bits(small_bench, store, value):
    with pytest.raises(hil.InputError, match=f"holds only 0 .* not '{value} "):
        hil.measure(small_bench, hil.Setting([np.full(39, value)], []), store=store)


def test_weights_that_are_left_out_cover_fixed_antennas_too(small_bench):
    link = hil.load_bench(small_bench).link
    assert link.checked(hil.Setting([CODER], [])).tx_weights == pytest.approx([0.5**0.5] * 2)
    with pytest.raises(hil.InputError, match="takes 2 tx_weights, not 1"):
        link.checked(hil.Setting([CODER], [], [1]))
