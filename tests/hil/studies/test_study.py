from pathlib import Path

import pytest

import hil
from hil.studies.plots import sweep_figure
from hil.studies.results import summarise
from hil.studies.study import SHIPPED, load_study, shipped_studies
from hil.studies.tasks import ChannelResult

FILES = [*sorted(SHIPPED.glob("*.toml")), Path(hil.__file__).parent / "templates" / "study.toml"]


@pytest.fixture
def load(tmp_path):
    def call(text, quick=False, **overrides):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return load_study(tmp_path / "study.toml", overrides, quick=quick)

    return call


def made_up(study):
    """Results in which point k has a mean of k + 1 milliwatts."""
    rows = range(1, len(study.points) + 1)
    return summarise(
        study, [[ChannelResult(k * w, 1, 0, 0, []) for w in (9e-4, 11e-4)] for k in rows]
    )


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_shipped_study_loads_and_its_quick_mode_is_smaller(path):
    full, quick = (load_study(path, {}, quick=flag) for flag in (False, True))
    if path.stem != "basis":
        assert 0 < sum(p.channels for p in quick.points) < sum(p.channels for p in full.points) / 5
        assert all(result.gain for result in made_up(full))
    assert path.stem in {*shipped_studies(), "study"}


@pytest.mark.parametrize(
    "name", ["binary", "continuous", "codebook-dc", "codebook-rf", "beamforming"]
)
def test_the_papers_figures_have_the_papers_settings(name):
    for point in load_study(SHIPPED / f"{name}.toml", {}).points:
        case = point.case
        assert (point.channels, case.power_dbm, case.load) == (1000, -30, 5000)
        assert (case.pattern, case.rectifier, case.taylor_order) == ("normalized", "taylor", 4)
        assert (case.method, case.block_size, case.rounds, case.starts) == ("paper", 10, 20, 10)


def test_a_key_is_swept_only_where_it_has_an_effect(load):
    study = load('[sweep]\ncombining = ["rf", "analog"]\nphase_bits = [1, 2]\nfixed_tx = [0]')
    levels = [(point.level("combining"), point.level("phase_bits")) for point in study.points]
    assert levels == [("rf", None), ("analog", 1), ("analog", 2)]


def test_overrides_come_after_the_quick_table_and_may_name_a_variant(load):
    text = '[[variant]]\nlabel = "A"\ntx = 2\n[[variant]]\nlabel = "B"\n[quick]\ntx = 3\nrx = 3'
    study = load(text, quick=True, **{"rx": 4, "B.channels": 9, "B.tx": 5})
    assert [(p.case.tx, p.case.rx, p.channels) for p in study.points] == [(3, 4, 4), (5, 4, 9)]


def test_an_override_replaces_a_key_where_it_is_given_and_else_joins_the_sweep(load):
    text = '[[variant]]\nlabel = "Lossy"\nswitch_on = 2\n[[variant]]\nlabel = "Ideal"'
    study = load(text, switch_on=5, tx=3)
    assert [(p.case.switch_on, p.case.tx) for p in study.points] == [(5, 3), (0, 3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew = 1", "format 2.*upgrade"),
        ("channels = 1", "channels: .*2"),
        ("channels = 100001", "channels: .*100000"),
        ("[sweep]\ntx = [1, 33]", r"sweep\.tx: .*32"),
        ("[sweep]\ntx = []", "from 1 to 2,000 values"),
        ("[sweep]\ncombinig = 'rf'", "combining"),
        (f"[sweep]\ntx = {[1] * 50}\nrx = {[1] * 50}", "limit of 2,000 points"),
        ("[sweep]\ndesign = 'kmeans'", "needs a codebook_size"),
        ("baseline = 'Fixd'\n[[variant]]\nlabel = 'Fixed'", "baseline: .*Fixed"),
        ("[[variant]]\nlabel = 'A'\n[[variant]]\nlabel = 'A'", "same label"),
        ("[[plot]]\nx = 'tx'", "not a key of the sweep"),
        ("[[plot]]\ny = 'gain'", "needs a baseline"),
        ("[[plot]]\n[[plot]]", "two plots are called power"),
        ("[[plot]]\nname = '../up'", "name"),
    ],
)
def test_a_bad_study_file_is_refused_with_the_key_at_fault(load, text, message):
    with pytest.raises(hil.InputError, match=message):
        load(text)


def test_a_plot_has_a_panel_and_a_line_for_each_level_with_powers_in_dbm(load):
    study = load(
        "[sweep]\ntx = [1, 2]\ncombining = ['dc', 'rf']\nrx = [3, 2]\n"
        "[[plot]]\nx = 'rx'\npanels = 'tx'"
    )
    figure = sweep_figure(study, study.plots[0], made_up(study))
    assert [axes.get_title() for axes in figure.axes] == ["M = 1", "M = 2"]
    names = [text.get_text().strip() for text in figure.legends[0].texts]
    assert names == ["DC combining", "RF combining"]
    line = figure.axes[0].containers[0].lines[0]
    assert line.get_xydata().ravel() == pytest.approx([2, 3.0103, 3, 0], abs=1e-4)
