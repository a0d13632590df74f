"""A campaign keeps its bench between points, when no instrument is open."""

import pytest

import hil
from drivers.errors import InstrumentBusy
from hil.bench import load_bench, open_bench
from hil.bench.safe import make_safe
from hil.campaigns.events import PointEnded


@pytest.mark.usefixtures("unscored")
def test_between_points_the_bench_stays_locked_and_safe_ends_the_campaign(serve, tmp_path):
    served, path = serve(), tmp_path / "night.toml"
    sweep = 'strategy = "random"\nbudget = 20\nrepeats = 2'
    path.write_text(f'bench = "{served.path.name}"\n[sweep]\n{sweep}')

    def between(event):
        if isinstance(event, PointEnded):
            with pytest.raises(InstrumentBusy), open_bench(load_bench(served.path)):
                pass
            make_safe(served.path)

    with pytest.raises(hil.SafetyTrip, match="hil safe"):
        hil.run_campaign(path, store=tmp_path, on_event=between)
    assert served.silent
    assert len(hil.list_runs(tmp_path)) == 1
    assert hil.resume_campaign(path, store=tmp_path).status == "completed"
    assert len(hil.list_runs(tmp_path)) >= 2
