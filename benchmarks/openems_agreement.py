"""A printed antenna through `hil antenna import`, against direct openEMS solves of its coders.

    python benchmarks/openems_agreement.py [PYTHON] [--board patch4] [--permittivity 4.55] [-o FILE]

PYTHON is one that has openEMS, by default Debian's /usr/bin/python3. It solves a board of
examples/openems_pixel_antenna.py once for each port, and once for each coder with wires
and empty gaps in place of the switches' ports. That takes about one CPU-minute for the small
board and nine for patch4.

`-o` keeps the imported antenna, with its layout for drawings. The bundled ones are made so:

    python benchmarks/openems_agreement.py --board patch4 -o models/data/patch4.npz
    python benchmarks/openems_agreement.py --board patch4 --permittivity 4.55 \\
        -o models/data/patch4-built.npz
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

# Between them, each switch is open once and closed once. The patch's are a beam at broadside, one
# towards the horizon, and the opposite of the first.
CODERS = {
    "small": ("010", "101"),
    "patch4": ("101010011101100011010011", "010101101001010101110011", "010101100010011100101100"),
}
# Without the ports' resistors to damp it, a patch rings this many times as long.
LONGER = {"small": 1, "patch4": 8}
FREE_SPACE_OHM = 376.730313


def solve(folder: Path, name: str, permittivity: float | None) -> None:
    """The half that runs in openEMS's Python."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    import h5py
    import openems_pixel_antenna as model

    board = model.BOARDS[name]
    board = replace(board, permittivity=permittivity or board.permittivity)
    runs = model.solve_ports(board, folder / "export")
    undamped = replace(board, time_steps=LONGER[name] * board.time_steps)
    direct = {}
    for coder in CODERS[name]:
        run = model.solve(undamped, folder / coder, 0, coder)
        (incident,), (reflected,) = model.waves(run, model.gap_admittances(runs))
        z_in = model.REFERENCE_OHM * (incident + reflected) / (incident - reflected)
        power_w = abs(incident) ** 2 / (2 * model.REFERENCE_OHM)
        with h5py.File(folder / coder / "nf2ff.h5") as file:
            parts = [
                part[...].T for e in ("E_theta", "E_phi") for part in file[f"nf2ff/{e}/FD"].values()
            ]
        gain = 2 * np.pi * np.square(parts).sum(axis=0) / FREE_SPACE_OHM / power_w
        direct[coder] = {"z_in": [z_in.real, z_in.imag], "gain": gain.tolist()}
    result = {
        "arguments": model.export(folder / "export", runs),
        "direct": direct,
        "pixels": [[(x, y), (x + (way == "x"), y + (way == "y"))] for x, y, way in board.ports],
    }
    (folder / "solved.json").write_text(json.dumps(result))


def keep(imported: Path, pixels: list, output: Path) -> None:
    """Add the layout, and save space: openEMS works in single precision, and a basis is derived."""
    from models.files.array_file import write_arrays

    arrays = dict(np.load(imported), port_pixels=np.array(pixels, dtype=float))
    arrays["sphere_e_oc"] = arrays["sphere_e_oc"].astype(np.complex64)
    del arrays["sphere_basis"]
    write_arrays(output, arrays)


def compare(folder: Path, output: Path) -> None:
    from models.antenna import azimuth_cut
    from models.files.antenna_file import load_antenna

    solved = json.loads((folder / "solved.json").read_text())
    command = [sys.executable, "-m", "hil", "antenna", "import", *solved["arguments"]]
    subprocess.run([*command, "-o", str(folder / "imported.npz")], check=True)
    keep(folder / "imported.npz", solved["pixels"], output)
    antenna = load_antenna(output)
    everywhere = replace(antenna, e_oc=antenna.sphere.e_oc)
    print("\nz_in in ohm. Realized gain: its peak, and the largest error over that peak.")
    for coder, direct in solved["direct"].items():
        z_in, found = complex(*direct["z_in"]), antenna.z_in(coder)
        print(f"{coder}\n  z_in    {z_in:.2f}, imported {found:.2f}: {abs(found / z_in - 1):.2%}")
        sphere = np.array(direct["gain"])
        cut = azimuth_cut(antenna.sphere.theta_deg, sphere[None])
        for label, gain, model in (("cut", cut, antenna), ("sphere", sphere, everywhere)):
            error = np.abs(model.realized_gain(coder) - gain.ravel()).max() / gain.max()
            print(f"  {label:6}  {gain.max():.3f}: {error:.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("python", nargs="?", default="/usr/bin/python3")
    parser.add_argument("--board", choices=CODERS, default="small")
    parser.add_argument("--permittivity", type=float)
    parser.add_argument("--folder", type=Path, help="keep the runs here, and continue from them")
    parser.add_argument("-o", "--output", type=Path)
    parser.add_argument("--solve", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.solve:
        solve(options.solve, options.board, options.permittivity)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        command = [options.python, "-B", __file__, *sys.argv[1:], "--solve", str(folder)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        compare(folder, options.output or folder / "antenna.npz")


if __name__ == "__main__":
    main()
