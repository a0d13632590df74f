import csv
from dataclasses import replace
from pathlib import Path

import pytest

import hil
from hil.runs import search


@pytest.mark.usefixtures("unplotted")
def test_it_reaches_every_view_of_a_result(cli, small_bench, store, climb, monkeypatch):
    start = search.start_plan

    def plan(name, task):
        return replace((yield from start(name, task)), prediction_error=0.0625)

    without = cli("run", small_bench, "--strategy", "climb", "--budget", 20, "--json").json
    assert without["prediction_error"] is None
    monkeypatch.setattr(search, "start_plan", plan)
    path = small_bench.with_name("night.toml")
    path.write_text('bench = "bench.toml"\n[sweep]\nstrategy = "climb"\nbudget = 20')
    campaign = cli("campaign", "run", path, "--json").json
    with Path(campaign["table"]).open(encoding="utf-8") as table:
        assert float(next(csv.DictReader(table))["prediction_error"]) == 0.0625
    assert hil.load_run(store=store).result.prediction_error == 0.0625
    assert cli("runs", "show", "--json").json["prediction_error"] == 0.0625
    texts = [
        cli("runs", "show").out,
        cli("runs", "compare", without["run_id"], "last").out,
        cli("campaign", "status", path).out,
        hil.write_report(store=store).read_text(encoding="utf-8"),
        hil.write_report(str(path), store=store).read_text(encoding="utf-8"),
    ]
    assert ["6.2%" in text for text in texts] == [True] * 5
