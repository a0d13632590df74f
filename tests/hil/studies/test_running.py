import csv
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.studies.schema import Case
from hil.studies.tasks import designing_for, draw_channel, trials_for
from models.antenna import Antenna
from models.files.antenna_file import bundled_antenna, save_antenna
from models.files.codebook_file import Codebook, bundled_codebook, save_codebook
from models.rectifier import Taylor


def test_an_interrupted_study_goes_on_where_it_was_and_gives_the_same_table(study, table, tmp_path):
    whole, seen = hil.run_study(study, store=tmp_path / "whole", workers=1), []

    def interrupt(progress):
        seen.append(progress)
        if progress.done > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.run_study(study, store=tmp_path / "cut", workers=1, on_progress=interrupt)
    resumed = hil.run_study(study, store=tmp_path / "cut", workers=1)

    assert (whole.computed, whole.reused) == (79, 0)
    assert (resumed.computed, resumed.reused) == (79 - seen[-1].done, seen[-1].done)
    assert table(resumed) == table(whole)
    assert seen[0].time_left_s is None and seen[-1].time_left_s > 0


def test_results_do_not_depend_on_the_number_of_workers(study, table, tmp_path):
    one, two = (hil.run_study(study, store=tmp_path / f"{n}", workers=n) for n in (1, 2))
    assert table(one) == table(two)


def test_only_what_has_changed_is_computed_again(study, tmp_path):
    def computed(fresh=False, **overrides):
        options = {"store": tmp_path, "workers": 1, "fresh": fresh}
        return hil.run_study(study, overrides={"channels": 2, **overrides}, **options).computed

    assert computed() == 19
    assert computed() == 0
    assert computed(channels=3) == 6
    assert computed(codebook_size=4) == 5
    assert computed(seed=1) == computed(switch_on="1 ohm") == computed(fresh=True) == 19


def test_answers_are_found_again_by_a_processor_that_rounds_otherwise(study, tmp_path, monkeypatch):
    options = {"overrides": {"channels": 2}, "store": tmp_path, "workers": 1}
    hil.run_study(study, **options)
    exact = Antenna.pattern_model

    def rounded(antenna, **settings):
        model = exact(antenna, **settings)
        return replace(model, modes=model.modes * (1 + 1e-15))

    monkeypatch.setattr(Antenna, "pattern_model", rounded)
    assert hil.run_study(study, **options).computed == 0


def test_an_antenna_file_counts_by_its_content(tmp_path):
    path, whole = tmp_path / "study.toml", bundled_antenna()
    path.write_text('channels = 2\nplot = []\n[sweep]\ncoding = "fixed"')
    small = Antenna(whole.z[:4, :4], whole.e_oc[:, :4], whole.basis)
    antennas = small, small, replace(small, z=small.z * 1.1), replace(small, basis=-small.basis)
    computed = []
    for number, antenna in enumerate(antennas):
        save_antenna(antenna, tmp_path / f"{number}.npz")
        overrides = {"antenna": str(tmp_path / f"{number}.npz")}
        computed.append(hil.run_study(path, overrides=overrides, store=tmp_path).computed)
    assert computed == [2, 0, 2, 2]


def test_a_codebook_file_counts_by_its_content(tmp_path):
    path, book = tmp_path / "study.toml", tmp_path / "book.json"
    path.write_text('channels = 3\nplot = []\n[sweep]\ncodebook = "book.json"')
    found = []
    for count in (1, 64):
        save_codebook(Codebook(bundled_codebook().coders[:count]), book)
        found.append(hil.run_study(path, store=tmp_path, workers=1))
    assert found[1].reused == 0 and found[1].rows[0]["p_dc_w"] > found[0].rows[0]["p_dc_w"]


def test_the_mean_for_plain_antennas_is_the_closed_form_of_rayleigh_fading(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        "channels = 1500\nplot = []\n[sweep]\ntx = 3\nfixed_tx = 'all'\nfixed_rx = 'all'\n"
        "coding = 'fixed'\nrectifier = 'taylor'\ntaylor_order = 2\npower_dbm = -50"
    )
    (row,) = hil.run_study(path, store=tmp_path, workers=1).rows
    # DC power goes as |h|^4, and |h|^2 has a gamma distribution of shape M.
    assert row["p_dc_low_w"] < Taylor(2).dc_power_w(1e-8) * 3 * 4 < row["p_dc_high_w"]
    assert row["p_dc_high_w"] < 1.2 * row["p_dc_low_w"]


def test_the_files_agree_with_each_other_and_keep_labels_as_text(study, tmp_path):
    text = study.read_text().replace("plot = []", "").replace('"Binary"', '"=1+1 $x^$"')
    study.write_text(text + '[[plot]]\ny = "gain"', encoding="utf-8")
    hil.run_study(study, overrides={"channels": 3}, store=tmp_path, output=tmp_path / "out")

    with (tmp_path / "out/table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    samples = np.load(tmp_path / "out/samples.npz")
    means = [samples["p_dc_w"][samples["row"] == k].mean() for k in range(6)]
    np.testing.assert_allclose([float(row["p_dc_w"]) for row in rows], means)
    assert float(rows[1]["gain_db"]) == pytest.approx(10 * np.log10(means[1] / means[5]))
    assert np.all(samples["p_dc_w"] <= samples["bound_p_dc_w"])
    assert rows[0]["variant"] == "'=1+1 $x^$"
    record = json.loads((tmp_path / "out/study.json").read_text())
    assert record["format"] == 1 and record["points"][1]["settings"]["rx"] == 2
    assert (tmp_path / "out/gain.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/gain.pdf").read_bytes().startswith(b"%PDF")


def test_codebooks_are_tried_on_other_channels_than_they_were_trained_on():
    case = Case(tx=2, rx=2, coding="codebook", design="kmeans", codebook_size=4)
    tried, trained = (
        {draw_channel(task.link, (0, task.stream, n))[0, 0] for n in range(50)}
        for task in (trials_for(case, 0, 50), designing_for(case, 0).needs)
    )
    assert len(tried | trained) == 100


def test_more_antennas_extend_the_channel_of_fewer():
    small, large = (draw_channel(Case(tx=n, rx=n).link(), (0, 1, 5)) for n in (2, 4))
    np.testing.assert_array_equal(small, large[:14, :14])
    assert len(np.unique(large)) == large.size


def test_stored_answers_of_a_newer_release_are_left_alone(study, tmp_path):
    path = tmp_path / "studies" / "answers.sqlite"
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(hil.InputError, match=r"format 2.*upgrade"):
        hil.run_study(study, store=tmp_path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "from 1 to 256"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"overrides": {"channels": 100_000, "tx": [1, 2, 3, 4]}}, "limit of 2,000,000"),
        ({"output": __file__ + "/below"}, "cannot be written"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(study, tmp_path, options, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run_study(study, store=tmp_path / "store", **options)
    assert not (tmp_path / "store").exists()
