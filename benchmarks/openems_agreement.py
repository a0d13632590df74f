"""A printed antenna through `hil antenna import`, against direct openEMS solves of its coders.

    python benchmarks/openems_agreement.py [PYTHON]

PYTHON is one that has openEMS, by default Debian's /usr/bin/python3. It solves the antenna of
examples/openems_pixel_antenna.py once for each port, and once for each coder with wires
and empty gaps in place of the switches' ports. It takes about one CPU-minute.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# Between them, each switch is open once and closed once.
CODERS = ("010", "101")
FREE_SPACE_OHM = 376.730313


def solve(folder: Path) -> None:
    """The half that runs in openEMS's Python."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    import openems_pixel_antenna as model

    runs = model.solve_ports(folder / "export")
    direct = {}
    for coder in CODERS:
        ports, far = model.solve(folder / coder, 0, coder)
        (incident,), (reflected,) = model.waves(ports, model.gap_admittances(runs))
        z_in = model.REFERENCE_OHM * (incident + reflected) / (incident - reflected)
        power_w = abs(incident) ** 2 / (2 * model.REFERENCE_OHM)
        cut = far.E_norm[0][list(model.THETA_DEG).index(90)]
        gain = 2 * np.pi * cut**2 / FREE_SPACE_OHM / power_w
        direct[coder] = {"z_in": [z_in.real, z_in.imag], "gain": gain.tolist()}
    result = {"arguments": model.export(folder / "export", runs), "direct": direct}
    (folder / "solved.json").write_text(json.dumps(result))


def compare(folder: Path) -> None:
    from models.files.antenna_file import load_antenna

    solved = json.loads((folder / "solved.json").read_text())
    command = [sys.executable, "-m", "hil", "antenna", "import", *solved["arguments"]]
    subprocess.run([*command, "-o", str(folder / "a.npz")], check=True)
    antenna = load_antenna(folder / "a.npz")
    print(
        "\ncoder  direct z_in (ohm)  imported z_in (ohm)  error  peak gain  worst gain error/peak"
    )
    for coder, direct in solved["direct"].items():
        z_in, gain, found = complex(*direct["z_in"]), np.array(direct["gain"]), antenna.z_in(coder)
        gain_error = np.abs(antenna.realized_gain(coder) - gain).max() / gain.max()
        print(
            f"{coder:5}  {z_in:17.2f}  {found:19.2f}  {abs(found / z_in - 1):5.2%}  "
            f"{gain.max():9.3f}  {gain_error:21.2%}"
        )


def main() -> None:
    python = sys.argv[1] if len(sys.argv) > 1 else "/usr/bin/python3"
    with tempfile.TemporaryDirectory() as name:
        command = [python, "-B", __file__, "--solve", name]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        compare(Path(name))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve(Path(sys.argv[2]))
    else:
        main()
