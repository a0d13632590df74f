import json
import shutil

import pytest

import hil
from hil.bench.model import fingerprints
from hil.runs.store import Store
from hil.runs.stored_model import stored_bench


@pytest.fixture
def lab(tmp_path, bench_text, small_antenna):
    """A folder whose bench has antenna files of its own, for the simulator too."""
    (folder := tmp_path / "lab").mkdir()
    for name in ("drawn.npz", "built.npz"):
        shutil.copy(small_antenna, folder / name)
    text = bench_text('antenna = "built.npz"', tx="PP").replace(str(small_antenna), "drawn.npz")
    (folder / "bench.toml").write_text(text)
    return folder


@pytest.mark.filterwarnings("error:.*another antenna")
def test_a_moved_lab_refits_with_the_runs_own_antennas(lab):
    spec = hil.load_bench(lab / "bench.toml")
    settings = [hil.Setting((f"{n:012b}", "1" * 12), ("",)) for n in range(4)]
    hil.measure(spec, settings, store=lab / "store")
    conditions = {"frequency_hz": 2.4e9, "tx_gain_db": -10, "simulated": True, "world_seed": None}
    conditions |= {"instruments": {}, "antennas": fingerprints(spec)}
    record = {"format": 1, "part": "rectifier", "created_utc": "", "run_id": ""}
    record |= {"conditions": conditions, "rectifiers": [None]}
    (lab / "rectifier.json").write_text(json.dumps(record))
    moved = lab.rename(lab.with_name("moved"))
    refit = hil.refit_channel(calibration=moved / "rectifier.json", store=moved / "store")
    assert refit.readings >= 4
    assert refit.voltage_error == pytest.approx(refit.original_voltage_error)


def test_an_antenna_that_the_run_left_out_is_not_needed(lab):
    spec = hil.load_bench(lab / "bench.toml").derive(tx=[1])
    hil.measure(spec, [hil.Setting(("0" * 12,), ("",))], store=lab / "store")
    (lab / "drawn.npz").unlink()
    with Store(lab / "store") as store:
        run = store.find("last")
        run.header.options["derive"] = {"tx": [1]}  # As a campaign's point records it.
        kept = stored_bench(store, run)
    assert (kept.active_tx, fingerprints(kept)) == ((1,), fingerprints(spec))
