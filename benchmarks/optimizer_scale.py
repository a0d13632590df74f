"""CPU time and peak memory of `hil optimize` against the numbers of switches and of antennas.

    python benchmarks/optimizer_scale.py [FOLDER]

The larger antennas are wire grids solved by NEC-2, with a few gaps left open for a round Q. They
are kept in FOLDER, if one is given. Linux and macOS only, since it asks the system for peak memory.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from kept import of_this_code

from models.antenna import Antenna
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.channel import rayleigh
from models.files.antenna_file import load_antenna, save_antenna
from models.wire_grid import WireGrid

SIDES = {39: 5, 100: 8, 400: 15}
LINKS = {39: (1, 2, 4, 8, 16), 100: (1, 4, 16), 400: (1, 4)}


def prepare(switches: int, folder: Path) -> None:
    path, ports = folder / f"q{switches}.npz", switches + 1
    if not path.exists():
        grid = WireGrid(SIDES[switches], SIDES[switches]).solve()
        e_oc = grid.e_oc[:, :ports]
        basis = leading_basis(e_oc, DEFAULT_POWER_SHARE)
        save_antenna(Antenna(grid.z[:ports, :ports], e_oc, basis), path)
    modes = load_antenna(path).n_eff
    for count in LINKS[switches]:
        channel = rayleigh((count * modes,) * 2, np.random.default_rng(count))
        np.save(folder / f"q{switches}-{count}.npy", channel)


def measure(switches: int, count: int, method: str, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, peak megabytes and DC power in dBm."""
    command = [sys.executable, "-m", "hil", "optimize", "--json", "--combining", "rf"]
    command += ["--antenna", f"q{switches}.npz", "--channel", f"q{switches}-{count}.npy"]
    command += ["--tx", str(count), "--rx", str(count), "--method", method]
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    one_core["HIL_CACHE_DIR"] = os.devnull  # so that stocking the pool is counted
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=one_core) as child:
        assert child.stdout is not None
        result, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e6, 10 * np.log10(result["p_dc_w"]) + 30


def main(folder: Path) -> None:
    print(
        "               paper                   pool\n  Q  link   " + 2 * "   CPU s  peak MB    dBm"
    )
    for switches, counts in LINKS.items():
        # A child starts with its parent's peak memory, so this process must stay small.
        subprocess.run([sys.executable, __file__, folder, str(switches)], check=True)
        if switches == 39:  # Kernels are compiled once, and that is not counted.
            measure(39, 1, "pool", folder)
        for count in counts:
            found = (measure(switches, count, method, folder) for method in ("paper", "pool"))
            text = "".join(f"{s:8.1f} {mb:8.0f} {dbm:6.1f}" for s, mb, dbm in found)
            print(f"{switches:3}  {count:2} x {count:<2}{text}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        prepare(int(sys.argv[2]), Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(of_this_code(Path(sys.argv[1] if sys.argv[1:] else scratch)))
