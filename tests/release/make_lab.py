"""Fills the working folder as a user of the installed `hil` would, from the files in `typed/`."""

import contextlib
import itertools
import multiprocessing
import os
import shutil
from pathlib import Path

import contents
import numpy as np

import hil

CODER = "01101001011"
STUDY = "study init/study.toml --quick --workers 1"
COMPARISON = (
    "compare states.toml --strategy random --strategy mine.py:search --option tries=6 "
    "--channels 2 --budget 20 --workers 1"
)


def succeed(line):
    printed = contents.command(line)
    assert "error" not in printed, (line, printed)
    return printed


def import_coarsely(folder, build, outputs, frequencies_hz=(2.4e9,)):
    """Solves a grid, and imports it from an export with few angles, so that its file is small."""
    band = " ".join(f"--frequency {hz / 1e9}GHz" for hz in frequencies_hz)
    succeed(f"antenna build {build} {band} -o fine.npz")
    with np.load("fine.npz") as fine:
        ports = fine["z"].shape[1]
        z = fine["z"].reshape(-1, ports, ports)
        fields = fine["sphere_e_oc"].reshape(len(z), 2, 19, 72, ports)[:, :, ::3, ::6]
    Path("fine.npz").unlink()
    folder.mkdir()
    network = folder / f"grid.s{ports}p"
    with network.open("w") as file:
        print("# Hz Z RI R 50", file=file)
        for hz, matrix in zip(frequencies_hz, z / 50, strict=True):
            rows = [" ".join(f"{v.real:.7e} {v.imag:.7e}" for v in row) for row in matrix]
            print(hz, "\n".join(rows), file=file)
    for port in range(ports):
        with (folder / f"port_{port + 1}.ffd").open("w") as file:
            print(f"0 180 7\n0 330 12\nFrequencies {len(z)}", file=file)
            for hz, field in zip(frequencies_hz, fields, strict=True):
                theta, phi = field[..., port].reshape(2, -1)
                table = np.column_stack([theta.real, theta.imag, phi.real, phi.imag])
                np.savetxt(file, table, "%.5e", header=f"Frequency {hz}", comments="")
    for name in outputs:
        succeed(f"antenna import {network} {folder} {band} --drive-current 1A -o {name}")


def make_antennas():
    import_coarsely(Path("solver"), "--columns 3", ["antenna.npz", "antenna.mat"])
    import_coarsely(Path("band"), "--columns 2", ["band.npz", "band.mat"], (2.4e9, 2.5e9))
    import_coarsely(Path("pair"), "--columns 2 --spacing 0.4", ["pair.npz"])
    shutil.rmtree("pair")


def at_reading(count, action):
    seen = itertools.count(1)

    def listen(event):
        if isinstance(event, hil.Measured) and next(seen) == count:
            action()

    return listen


def cut_at(count):
    def interrupt():
        raise KeyboardInterrupt

    return at_reading(count, interrupt)


def run_until_killed():
    hil.run(
        "bench.toml", strategy="random", budget=40, on_event=at_reading(18, lambda: os._exit(9))
    )


def make_runs():
    ids = {}

    @contextlib.contextmanager
    def named(name):
        with contextlib.suppress(KeyboardInterrupt):
            yield
        run = hil.list_runs()[-1]
        assert (run.status == "interrupted") == name.startswith("interrupted"), (name, run.status)
        ids[name] = run.run_id

    with named("finished"):
        hil.run("bench.toml", budget=60, seed=3, track_s=0.5, notes=["Zoë's receiver at 1 m"])
        hil.add_note("last", 'Added later, with "quotes"')
    with named("started"):
        hil.run("bench.toml", budget=30, start_from=ids["finished"], track_s=0.3)
    with named("random"):
        hil.run("bench.toml", strategy="random", budget=40, seed=4)
    with named("codebook"):
        hil.run("bench.toml", codebook="codebook.json", budget=30)
    with named("interrupted_adaptive"):
        hil.run("bench.toml", budget=60, seed=5, on_event=cut_at(40))
    with named("interrupted_random"):
        hil.run("bench.toml", strategy="random", budget=40, seed=6, on_event=cut_at(22))
    with named("manual"), hil.manual_run("bench.toml", notes=["By hand"]) as manual:
        for coder, backoff_db in ((CODER, 0.0), (CODER[::-1], 3.0)):
            manual.measure(hil.Setting((coder, ""), ("",), (0.6, 0.8j), backoff_db=backoff_db))

    with named("measured"):
        hil.measure("bench.toml", "settings.csv", repeats=2)
    with named("measured_again"):
        hil.measure("bench.toml", from_run=ids["finished"])
    with named("interrupted_table"):
        hil.measure("bench.toml", "settings.csv", repeats=2, on_event=cut_at(4))
    with named("interrupted_drivers"):
        hil.measure("driven.toml", "driven.csv", on_event=cut_at(2))
    own = {"strategy": "mine.py:search", "options": {"tries": 12}, "budget": 30}
    with named("own"):
        hil.run("bench.toml", start_from=ids["finished"], **own)
    with named("interrupted_own"):
        hil.run("states.toml", on_event=cut_at(12), **own)
    with named("states"):
        hil.run("states.toml", strategy="random", budget=25)
    with named("array"):
        hil.run("array.toml", strategy="random", budget=25)

    with named("calibration"):
        assert "antenna" in hil.calibrate("flawed.toml").files
    with named("calibrated"):
        hil.run("flawed.toml", budget=50)
    with named("varactor_calibration"):
        hil.calibrate("varactors.toml", ["switches"])
    with named("varactors"):
        hil.run("varactors.toml", budget=40)
    with named("interrupted_varactors"):
        hil.run("varactors.toml", strategy="random", budget=25, on_event=cut_at(14))
    return ids


def make_lab():
    """Gives the ids of the runs and campaigns by name, but for the killed run's."""
    typed = Path(__file__).with_name("typed")
    shutil.copytree(typed, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    succeed("init init")
    succeed("init init-states --coding states")
    succeed("init init-varactors --coding continuous")
    make_antennas()
    np.save(
        "channel.npy", np.exp(1j * np.arange(succeed("antenna show antenna.npz")["n_eff"]))[None]
    )
    succeed("codebook train --size 8 --antenna antenna.npz --workers 1 -o codebook.json")
    succeed(STUDY)
    succeed(COMPARISON)
    ids = make_runs()
    for name, count in (("held", 48), ("campaign", 80)):
        with contextlib.suppress(KeyboardInterrupt):
            hil.run_campaign(f"{name}.toml", on_event=cut_at(count))
        assert hil.campaign_status().status == "interrupted"
        ids[name] = hil.campaign_status().campaign_id
    # Plots and tables are only ever written, and would be most of the archive.
    for path in [*Path().rglob("*.png"), *Path().rglob("*.pdf"), *Path().rglob("*.pyc")]:
        path.unlink()
    # Last, so that its readings are still in the write-ahead log, as a kill leaves them.
    victim = multiprocessing.get_context("fork").Process(target=run_until_killed)
    victim.start()
    victim.join()
    assert Path("hil-runs/runs.sqlite-wal").stat().st_size
    return ids
