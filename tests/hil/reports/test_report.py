import re
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.reports.run_page import write_run_report
from hil.reports.uncertainty import gain_uncertainty_db
from hil.runs.arrays import final_link
from hil.runs.store import Store
from hil.runs.stored_model import stored_link
from hil.strategies.plan import Outcome, Request
from models.rectifier import Diode


def report(store):
    with Store(store) as opened:
        return write_run_report(opened, opened.find("last")).read_text(encoding="utf-8")


def test_the_page_stands_alone_and_escapes_users_text(run, small_bench, store):
    small_bench.write_text(small_bench.read_text() + "# </pre><script>alert(1)</script>\n")
    result = run(notes=["<img src=x onerror=alert(2)>"])
    page = report(store)
    assert "<script" not in page
    assert "&lt;img src=x onerror=alert(2)&gt;" in page
    assert re.findall(r'(?:src|href)="([a-z]*):', page) == ["data"] * 3
    assert f"{result.gain_db:+.2f} ± " in page
    assert result.setting.tx_coders[0] in page


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.usefixtures("unplotted")
def test_an_unfinished_run_has_a_page(run, cut_at, store, count):
    with pytest.raises(KeyboardInterrupt):
        run(on_event=cut_at(count))
    page = report(store)
    assert "interrupted" in page
    assert ("Power against readings" in page) == (count > 1)


def test_a_report_never_replaces_another_kind_of_file(small_bench, store):
    with pytest.raises(hil.InputError, match=r"\.html"):
        hil.write_report("last", small_bench, store=store)


def test_tracking_has_its_own_figure(run, store, monkeypatch):
    setting = hil.Setting(("0" * 39, ""), ("",), (0, 1))

    def plan(name, task):
        for purpose in ("hold", "probe", "hold"):
            yield Request(setting, purpose, wait_s=1)
        return Outcome(setting, 1e-6, setting, 1e-7)

    monkeypatch.setattr("hil.runs.search.start_plan", plan)
    run()
    assert "<h2>Tracking</h2>" in report(store)


def test_a_refitted_model_is_kept_beside_the_one_that_the_run_began_with(run, store, monkeypatch):
    setting = hil.Setting(("0" * 39, ""), ("",), (0, 1))

    def plan(name, task):
        yield Request(setting, "final")
        refitted = replace(task.link, rectifiers=(Diode(ideality=1.3),))
        return Outcome(setting, 1e-6, setting, 1e-7, link=refitted)

    monkeypatch.setattr("hil.runs.search.start_plan", plan)
    run()
    with Store(store) as opened:
        links = [read(opened, opened.find("last")) for read in (stored_link, final_link)]
    assert [link.rectifiers[0].ideality for link in links] == [1.05, 1.3]


def test_the_gains_uncertainty_matches_the_scatter_of_the_gain(run, store, monkeypatch):
    weak, strong = (hil.Setting(("0" * 39, ""), ("",), (0, 1), backoff_db=db) for db in (23, 13))
    gains_db = []

    def plan(name, task):
        for _ in range(150):
            offset, low, high = [], [], []
            for volts, setting in (
                (offset, hil.Setting(weak.tx_coders, ("",), (0, 0))),
                (low, weak),
                (high, strong),
            ):
                volts.extend((yield Request(setting, "repeat")).volts)
            low_w, high_w = (task.link.load_power_w([v[0] - offset[0]]) for v in (low, high))
            gains_db.append(10 * np.log10(high_w / low_w))
        return Outcome(strong, high_w, weak, low_w)

    monkeypatch.setattr("hil.runs.search.start_plan", plan)
    run(budget=500)
    with Store(store) as opened:
        stated_db = gain_uncertainty_db(opened, opened.find("last"))
    assert stated_db == pytest.approx(1.96 * np.std(gains_db), rel=0.3)
