import csv
import struct

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

import hil
from hil.reports.export.readings import export_readings
from hil.runs.arrays import ReadingTable
from hil.runs.store import Store

NOTES = ['=HYPERLINK("x")', "Zoë, 1/2\nof the way"]


@pytest.fixture
def export(store, tmp_path, monkeypatch):
    # Small blocks and pages, so that every seam between them is crossed.
    monkeypatch.setattr("hil.runs.arrays._BLOCK", 7)
    monkeypatch.setattr("hil.runs.store.folder._PAGE", 4)

    def call(name):
        with Store(store) as opened:
            export_readings(ReadingTable(opened, opened.find("last")), tmp_path / name)
        return tmp_path / name

    return call


@pytest.fixture
def readings(run):
    events = []
    run(notes=NOTES, on_event=events.append)
    return [event for event in events if isinstance(event, hil.Measured)]


def test_arrays_hold_what_was_measured(readings, export, store):
    data = hil.load_run(store=store)
    assert data.volts.tolist() == [list(m.reading.volts) for m in readings]
    assert data.tx_coders.tolist() == [list(m.reading.setting.tx_coders) for m in readings]
    assert data.tx_weights.tolist() == [list(m.reading.setting.tx_weights) for m in readings]
    assert np.isnan(data.predicted_p_dc_w).tolist() == [m.purpose != "search" for m in readings]
    assert data.phasors.shape == data.rx_weights.shape == (30, 0)


def test_csv_has_a_row_per_reading_and_nothing_that_a_spreadsheet_alters(readings, export):
    with export("RUN.CSV").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["rectifier0_voltage_v"]) for row in rows] == [
        m.reading.volts[0] for m in readings
    ]
    assert rows[0]["tx0_coder"] == "b" + "0" * 39
    assert rows[0]["predicted_p_dc_w"] == rows[1]["notes"] == ""
    assert rows[0]["notes"] == 'note: =HYPERLINK("x") note: Zoë, 1/2 of the way'


def test_mat_is_read_back_by_scipy(readings, export):
    mat = loadmat(export("run.mat"), simplify_cells=True)
    assert mat["volts"].tolist() == [m.reading.volts[0] for m in readings]
    assert mat["tx_weights"].tolist() == [list(m.reading.setting.tx_weights) for m in readings]
    assert mat["tx0_coder"].tolist() == [m.reading.setting.tx_coders[0] for m in readings]
    assert [purpose.strip() for purpose in mat["purpose"]] == [m.purpose for m in readings]
    assert (mat["units"]["volts"], mat["info"]["notes"]) == ("V", "\n".join(NOTES))


def test_netcdf_opens_in_xarray_with_units_and_times(readings, export):
    with xarray.open_dataset(export("run.nc")) as dataset:
        assert dataset.volts.dims == ("reading", "rectifier")
        assert dataset.volts.values.tolist() == [list(m.reading.volts) for m in readings]
        assert dataset.tx_coders.values[:, 0].tolist() == [
            m.reading.setting.tx_coders[0] for m in readings
        ]
        assert (dataset.p_dc_w.attrs["units"], dataset.attrs["notes"]) == ("W", "\n".join(NOTES))
        unix_s = dataset.utc.values[0].astype("datetime64[ms]").astype(float) / 1e3
    assert unix_s == pytest.approx(readings[0].unix_time_s, abs=0.01)


def test_readings_without_phasors_get_nan_beside_those_with(small_bench, store, export):
    text = small_bench.read_text().replace('meter = "meter"', 'meter = "meter"\nreceiver = "radio"')
    small_bench.write_text(text)
    setting = hil.Setting(("0" * 39, ""), ("",), (0.6, 0.8j))
    with hil.manual_run(small_bench, store=store) as manual:
        phasors = [manual.measure(setting, phasors=n == 9).phasors for n in range(10)]
    column = loadmat(export("run.mat"))["phasors"][:, 0]
    assert np.isnan(column[:-1]).all()
    assert column[-1] == phasors[-1][0]


def test_a_run_with_no_readings_exports(small_bench, store, export):
    with hil.manual_run(small_bench, store=store):
        pass
    assert len(export("run.csv").read_text().splitlines()) == 1
    assert loadmat(export("run.mat"))["volts"].size == 0
    with xarray.open_dataset(export("run.nc")) as dataset:
        assert dataset.sizes["reading"] == 0


def test_an_unknown_extension_writes_nothing(readings, export, tmp_path):
    with pytest.raises(hil.InputError, match=r"\.csv, \.mat or \.nc"):
        export("run.xlsx")
    assert not list(tmp_path.glob("*.xlsx"))


def texts_by_units(data):
    """Each text of a .mat file as MATLAB and Octave take it: its size counts code units."""
    parts = []
    while data:
        kind, size = struct.unpack_from("=2I", data)
        start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
        parts.append((kind, data[start : start + size]))
        data = data[-(-(start + size) // 8) * 8 :]
    for kind, content in parts:
        if kind == 14:
            yield from texts_by_units(content)
        elif kind in (16, 17, 18):
            unit_bytes = 2 ** (kind - 16)
            assert len(content) == unit_bytes * np.prod(struct.unpack("=2i", parts[1][1]))
            yield content.decode(f"utf-{8 * unit_bytes}")


def test_text_beyond_ascii_is_whole_in_every_export(bench_text, store, export, tmp_path):
    labels = ["45° run 12", "10 µW, 5 kΩ 天线", "\U0001f4e1 at \U0001d703 = 3", "", "plain"]
    bench, note = bench_text(tx="F", rx="F") + "# 20 °C, end", "Zoë \U0001f44d end"
    (tmp_path / "bench.toml").write_text(bench, encoding="utf-8")
    rows = "".join(f'0,"{label}",1\n' for label in labels)
    (tmp_path / "in.csv").write_text("backoff_db,label,sensor (µW)\n" + rows, encoding="utf-8")
    hil.measure(tmp_path / "bench.toml", tmp_path / "in.csv", notes=[note], store=store)
    assert {*labels, bench, note} <= set(texts_by_units(export("a.mat").read_bytes()[128:]))
    mat = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert mat["info"]["headings"]["sensor_uW"] == "sensor (µW)" and mat["info"]["seed"] == 0
    with (
        xarray.open_dataset(export("a.nc"), engine="h5netcdf") as data,
        export("a.csv").open(encoding="utf-8-sig", newline="") as file,
    ):
        for found in (
            mat["label"],
            data["label"].values,
            [r["label"] for r in csv.DictReader(file)],
        ):
            assert [label for label in found if len(label)] == list(filter(None, labels))
        for info in (mat["info"], data.attrs):
            assert (info["bench_text"], info["notes"]) == (bench, note)
