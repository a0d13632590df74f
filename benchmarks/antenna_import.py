"""Time and memory of `hil antenna import` against the number of ports.

    python benchmarks/antenna_import.py

The antenna is a row-by-row grid of short dipoles, exported as .ffs files with 5 degree steps.
Linux and macOS only, since it asks the system for the command's peak memory.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from models.antenna_checks import scattering
from models.formats.excitation import Excitation
from models.formats.far_field import Grid

GRID = Grid(np.arange(0.0, 181.0, 5.0), np.arange(0.0, 360.0, 5.0))
HEADER = "// CST\n3.0\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n-1\n-1\n0.5\n2.4e9\n72 37"


def export(ports: int, folder: Path) -> None:
    theta, phi = np.meshgrid(GRID.theta_deg, GRID.phi_deg, indexing="ij")
    e_oc = np.zeros((2, *theta.shape, ports), dtype=np.complex128)
    for port in range(ports):
        position_m = 0.0125 * np.array([port % 20, port // 20, 0])
        e_oc[0, ..., port] = 20 * np.sin(np.radians(theta)) * GRID.shift(position_m, 2.4e9)
    z = 2 * GRID.powers_w(e_oc) + (0.1 - 100j) * np.eye(ports)
    fields = e_oc @ Excitation().currents(z, np.full(ports, 50 + 0j), [0.5] * ports)
    for port in range(ports):
        parts = [part(field) for field in fields[..., port] for part in (np.real, np.imag)]
        table = np.column_stack([column.T.ravel() for column in (phi, theta, *parts)])
        np.savetxt(folder / f"port_{port + 1}.ffs", table, "%.6e", header=HEADER, comments="")
    numbers = np.ascontiguousarray(scattering(z)).view(np.float64).reshape(-1, 4)
    header = "# GHz S RI R 50\n2.4"
    np.savetxt(folder / f"a.s{ports}p", numbers, "%.8e", header=header, comments="")


def main() -> None:
    print("ports  input MB  CPU s  peak MB")
    for ports in (50, 100, 200, 400):
        with tempfile.TemporaryDirectory() as name:
            # A child starts with its parent's peak memory, so this process must stay small.
            subprocess.run([sys.executable, __file__, str(ports), name], check=True)
            size = sum(path.stat().st_size for path in Path(name).iterdir())
            command = [sys.executable, "-m", "hil", "antenna", "import", f"{name}/a.s{ports}p"]
            command += [name, "--frequency", "2.4GHz", "-o", f"{name}/a.npz"]
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("the import failed")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        seconds = usage.ru_utime + usage.ru_stime
        print(f"{ports:5}  {size / 1e6:8.0f}  {seconds:5.1f}  {peak / 1e6:7.0f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        export(int(sys.argv[1]), Path(sys.argv[2]))
    else:
        main()
