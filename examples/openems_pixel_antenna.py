"""Model a small printed pixel antenna in openEMS, and export it for `hil antenna import`.

    python3 examples/openems_pixel_antenna.py export

Run it with a Python that has openEMS; on Debian, `apt-get install openems python3-openems`.
It needs nothing of this project, and prints the command that imports its files.

Six copper pixels lie on a board of FR-4 with no ground plane. The feed and three switches
bridge the gaps between them, and a fixed wire holds pixel b to pixel e:

    d  -3-  e  -4-  f          y
            |       2          |
    a  -1-  b       c          +-- x

Each port takes one run, in which it is driven and the others are 50 ohm resistors.
The mesh is coarse, to be quick. Halve CELL_MM until the results settle before you build one.
"""

import os
import shlex
import sys
from pathlib import Path

import numpy as np

# openEMS 0.0.35 uses this name, which NumPy 1.24 removed.
vars(np).setdefault("float", float)

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

FREQUENCY_HZ = 2.4e9
REFERENCE_OHM = 50.0
# Whole numbers of cells, with a mesh line through the middle of each pixel.
PIXEL_MM, GAP_MM, MARGIN_MM = 12.0, 2.0, 4.0
BOARD_MM, PERMITTIVITY, LOSS_TANGENT = 1.6, 4.3, 0.02
# Cells on the board, and in the air around it. Smaller ones are more exact and much slower.
CELL_MM, AIR_CELL_MM, AIR_MM = 2.0, 6.0, 30.0
# A fixed length treats every run alike, so openEMS warns that it reached the last step.
# The script checks instead that the driven port has gone quiet by then.
TIME_STEPS = 4000
THETA_DEG, PHI_DEG = np.arange(0.0, 181.0, 10.0), np.arange(0.0, 360.0, 10.0)

COLUMNS, ROWS = 3, 2
# Each gap is named by the column and row of the pixel before it, and its direction.
PORTS = [(0, 0, "x"), (2, 0, "y"), (0, 1, "x"), (1, 1, "x")]
WIRES = [(1, 0, "y")]


def centre(column, row):
    pitch = PIXEL_MM + GAP_MM
    return np.array([(column - (COLUMNS - 1) / 2) * pitch, (row - (ROWS - 1) / 2) * pitch, 0.0])


def gap_ends(column, row, direction):
    """A port is a line. A wider one has no single voltage, and its S is then not reciprocal."""
    along = np.eye(3)["xy".index(direction)]
    start = centre(column, row) + along * PIXEL_MM / 2
    return start, start + along * GAP_MM


def mesh_lines(low, high):
    """Even cells from `low` to `high`, then growing ones through the air and the absorber."""
    steps = [CELL_MM]
    while sum(steps) < AIR_MM:
        steps.append(min(1.4 * steps[-1], AIR_CELL_MM))
    air = np.cumsum(steps + [AIR_CELL_MM] * 8)
    inside = np.linspace(low, high, int(np.ceil((high - low) / CELL_MM - 1e-9)) + 1)
    return np.concatenate([low - air[::-1], inside, high + air])


def solve(folder, driven, coder=None):
    """One run, with port `driven` (from 0) excited. Returns the ports and the far field.

    With a `coder`, each switch is a wire (0) or an empty gap (1) instead of a port.
    """
    solver = openEMS(NrTS=TIME_STEPS, EndCriteria=0)
    solver.SetGaussExcite(FREQUENCY_HZ, 0.6 * FREQUENCY_HZ)
    solver.SetBoundaryCond(["PML_8"] * 6)
    model = ContinuousStructure()
    solver.SetCSX(model)

    half = np.array([PIXEL_MM, PIXEL_MM, 0.0]) / 2
    corner = centre(COLUMNS - 1, ROWS - 1) + half + [MARGIN_MM, MARGIN_MM, 0.0]
    low = -corner - [0.0, 0.0, BOARD_MM]
    mesh = model.GetGrid()
    mesh.SetDeltaUnit(1e-3)
    for axis, start, stop in zip("xyz", low, corner, strict=True):
        mesh.AddLine(axis, mesh_lines(start, stop))

    conductivity = LOSS_TANGENT * 2 * np.pi * FREQUENCY_HZ * 8.854e-12 * PERMITTIVITY
    model.AddMaterial("board", epsilon=PERMITTIVITY, kappa=conductivity).AddBox(low, corner)
    copper = model.AddMetal("copper")
    for column, row in np.ndindex(COLUMNS, ROWS):
        copper.AddBox(centre(column, row) - half, centre(column, row) + half, priority=10)
    closed = [gap for gap, bit in zip(PORTS[1:], coder, strict=True) if bit == "0"] if coder else []
    for gap in WIRES + closed:
        copper.AddBox(*gap_ends(*gap), priority=10)
    ports = [
        solver.AddLumpedPort(
            n + 1, REFERENCE_OHM, *gap_ends(*gap), gap[2], float(n == driven), priority=5
        )
        for n, gap in enumerate(PORTS[:1] if coder else PORTS)
    ]
    box = solver.CreateNF2FFBox(frequency=[FREQUENCY_HZ])

    folder.mkdir(parents=True, exist_ok=True)
    folder, here = str(folder.resolve()), Path.cwd()
    solver.Run(folder, verbose=0, numThreads=1)
    os.chdir(here)  # openEMS moves into the folder and stays there.
    for port in ports:
        port.CalcPort(folder, [FREQUENCY_HZ])
    voltage = np.abs(ports[driven].ut_tot)
    if voltage[-len(voltage) // 20 :].max() > 1e-3 * voltage.max():
        sys.exit("The antenna still rings at the end of the run: raise TIME_STEPS.")
    # This writes nf2ff.h5. The phase centre must be the same in every run.
    return ports, box.CalcNF2FF(folder, FREQUENCY_HZ, THETA_DEG, PHI_DEG, center=[0, 0, 0])


def waves(ports, gap_siemens):
    """The voltage waves into and out of each port.

    openEMS measures a port's current around the whole gap, and so leaves out the gap's own
    capacitance. An open switch keeps that capacitance, so its current is added back here.
    """
    volts = np.array([port.uf_tot[0] for port in ports])
    amperes = np.array([port.if_tot[0] for port in ports]) + gap_siemens[: len(ports)] * volts
    return (volts + REFERENCE_OHM * amperes) / 2, (volts - REFERENCE_OHM * amperes) / 2


def gap_admittances(runs):
    """What each port conducts beside its resistor, from the run that couples best into it."""
    idle = [[ports[n] for ports in runs[:n] + runs[n + 1 :]] for n in range(len(runs))]
    best = [max(ports, key=lambda port: abs(port.uf_tot[0])) for ports in idle]
    return np.array([-port.if_tot[0] / port.uf_tot[0] - 1 / REFERENCE_OHM for port in best])


def export(folder, runs):
    """Write the Touchstone file, and return the arguments that import it with run_N/nf2ff.h5."""
    gap_siemens = gap_admittances(runs)
    incident, reflected = np.stack([waves(ports, gap_siemens) for ports in runs], axis=-1)
    # nf2ff.h5 does not hold the incident wave, so the import takes it to be the same in each run.
    drives = incident.diagonal()
    if not np.allclose(drives / drives[0], 1, atol=0.02):
        sys.exit("The incident waves differ: give all gaps the same size and the same mesh.")
    s = reflected @ np.linalg.inv(incident)
    network = folder / f"pixel.s{len(PORTS)}p"
    rows = (" ".join(f"{entry.real:.8e} {entry.imag:.8e}" for entry in row) for row in s)
    network.write_text(f"# Hz S RI R {REFERENCE_OHM:g}\n{FREQUENCY_HZ:g} " + "\n".join(rows) + "\n")
    # The fields are spectra of a pulse, so the power behind them is tiny.
    power_w = np.mean(np.abs(drives) ** 2) / (2 * REFERENCE_OHM)
    drive = ["--frequency", f"{FREQUENCY_HZ / 1e9:g}GHz", "--drive-power", f"{power_w:.5e}W"]
    return [str(network), str(folder), *drive]


def solve_ports(folder):
    return [solve(folder / f"run_{n + 1}", n)[0] for n in range(len(PORTS))]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    arguments = export(Path(sys.argv[1]), solve_ports(Path(sys.argv[1])))
    print("\nhil antenna import", shlex.join(arguments), "-o antenna.npz")
