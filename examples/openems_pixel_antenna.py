"""Model a printed pixel antenna in openEMS, and export it for `hil antenna import`.

    python3 examples/openems_pixel_antenna.py export
    python3 examples/openems_pixel_antenna.py export --board patch4 --permittivity 4.55

Run it with a Python that has openEMS; on Debian, `apt-get install openems python3-openems`.
It needs nothing of this project, and prints the command that imports its files.

Each port takes one run, in which it is driven and the others are 50 ohm resistors. Finished
runs are kept, so the same command continues after an interruption.
The meshes are coarse, to be quick. Halve `cell_mm` until the results settle before you build one.
"""

import argparse
import os
import shlex
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

# openEMS 0.0.35 uses this name, which NumPy 1.24 removed.
vars(np).setdefault("float", float)

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

FREQUENCY_HZ = 2.4e9
REFERENCE_OHM = 50.0
# The air around the board, and its cells. Smaller cells are more exact and much slower.
AIR_MM, AIR_CELL_MM = 30.0, 6.0
THETA_DEG, PHI_DEG = np.arange(0.0, 181.0, 10.0), np.arange(0.0, 360.0, 10.0)


@dataclass(frozen=True)
class Board:
    """Square copper pixels on a dielectric sheet, with the top face at z = 0.

    A gap is named by the column and row of the pixel before it, and its direction, "x" or "y".
    The direction "z" names a probe from the ground plane up to the middle of that pixel.
    """

    columns: int
    rows: int
    # The feed comes first, then the switches.
    ports: list
    wires: list
    ground_plane: bool
    thickness_mm: float
    # Whole numbers of cells, with a mesh line through the middle of each pixel.
    pixel_mm: float
    gap_mm: float
    margin_mm: float
    cell_mm: float
    # A fixed length treats every run alike, so openEMS warns that it reached the last step.
    # The script checks instead that the driven port has gone quiet by then.
    time_steps: int
    permittivity: float = 4.3
    loss_tangent: float = 0.02

    def centre(self, column, row):
        place = [column - (self.columns - 1) / 2, row - (self.rows - 1) / 2, 0.0]
        return np.array(place) * (self.pixel_mm + self.gap_mm)

    def cells(self, length_mm):
        return int(np.ceil(length_mm / self.cell_mm - 1e-9))

    def gap_ends(self, column, row, direction):
        """A port is a line. A wider one has no single voltage, and its S is then not reciprocal."""
        along = np.eye(3)["xyz".index(direction)]
        if direction == "z":
            start = self.centre(column, row) - along * self.thickness_mm
            return start, start + along * self.thickness_mm / self.cells(self.thickness_mm)
        start = self.centre(column, row) + along * self.pixel_mm / 2
        return start, start + along * self.gap_mm

    def mesh_lines(self, low, high):
        """Even cells from `low` to `high`, then growing ones through the air and the absorber."""
        steps = [self.cell_mm]
        while sum(steps) < AIR_MM:
            steps.append(min(1.4 * steps[-1], AIR_CELL_MM))
        air = np.cumsum(steps + [AIR_CELL_MM] * 8)
        inside = np.linspace(low, high, self.cells(high - low) + 1)
        # A line of copper that misses its mesh line by a rounding error is left out of the model.
        return np.concatenate([low - air[::-1], inside, high + air]).round(6)


BOARDS = {
    # No ground plane. The feed and three switches bridge gaps, and a fixed wire holds b to e:
    #
    #     d  -3-  e  -4-  f          y
    #             |       2          |
    #     a  -1-  b       c          +-- x
    "small": Board(
        columns=3,
        rows=2,
        ports=[(0, 0, "x"), (2, 0, "y"), (0, 1, "x"), (1, 1, "x")],
        wires=[(1, 0, "y")],
        ground_plane=False,
        thickness_mm=1.6,
        pixel_mm=12.0,
        gap_mm=2.0,
        margin_mm=4.0,
        cell_mm=2.0,
        time_steps=4000,
    ),
    # A probe-fed patch with a switch in every gap: along x row by row, then along y column by
    # column.
    "patch4": Board(
        columns=4,
        rows=4,
        ports=[(1, 1, "z")]
        + [(column, row, "x") for row in range(4) for column in range(3)]
        + [(column, row, "y") for column in range(4) for row in range(3)],
        wires=[],
        ground_plane=True,
        thickness_mm=3.2,
        pixel_mm=12.0,
        gap_mm=1.5,
        margin_mm=9.0,
        cell_mm=1.5,
        time_steps=2000,
    ),
}


def draw(board, coder):
    """The mesh, the dielectric and the copper."""
    model = ContinuousStructure()
    half = np.array([board.pixel_mm, board.pixel_mm, 0.0]) / 2
    corner = board.centre(board.columns - 1, board.rows - 1) + half
    corner += [board.margin_mm, board.margin_mm, 0.0]
    low = -corner - [0.0, 0.0, board.thickness_mm]
    mesh = model.GetGrid()
    mesh.SetDeltaUnit(1e-3)
    for axis, start, stop in zip("xyz", low, corner, strict=True):
        mesh.AddLine(axis, board.mesh_lines(start, stop))

    conductivity = board.loss_tangent * 2 * np.pi * FREQUENCY_HZ * 8.854e-12 * board.permittivity
    model.AddMaterial("board", epsilon=board.permittivity, kappa=conductivity).AddBox(low, corner)
    pixels = [board.centre(*pixel) for pixel in np.ndindex(board.columns, board.rows)]
    boxes = [(centre - half, centre + half) for centre in pixels]
    if board.ground_plane:
        boxes.append((low, [*corner[:2], low[2]]))
    probes = [gap for gap in board.ports if gap[2] == "z"]
    boxes += [(board.gap_ends(*gap)[1], board.centre(*gap[:2])) for gap in probes]
    switches = zip(board.ports[1:], coder, strict=True) if coder else []
    closed = [gap for gap, bit in switches if bit == "0"]
    boxes += [board.gap_ends(*gap) for gap in board.wires + closed]
    copper = model.AddMetal("copper")
    for box in boxes:
        copper.AddBox(*np.round(box, 6), priority=10)
    return model


def solve(board, folder, driven, coder=None):
    """One run, with port `driven` (from 0) excited. Returns the ports' voltages and currents.

    With a `coder`, each switch is a wire (0) or an empty gap (1) instead of a port.
    The far field goes to nf2ff.h5. A run that `folder` already holds is not repeated.
    """
    saved = folder / "ports.npz"
    job = repr((board, driven, coder, FREQUENCY_HZ, REFERENCE_OHM, AIR_MM, AIR_CELL_MM))
    if saved.exists() and np.load(saved)["job"] == job:
        return np.load(saved)["ports"]
    saved.unlink(missing_ok=True)

    solver = openEMS(NrTS=board.time_steps, EndCriteria=0)
    solver.SetGaussExcite(FREQUENCY_HZ, 0.6 * FREQUENCY_HZ)
    solver.SetBoundaryCond(["PML_8"] * 6)
    solver.SetCSX(draw(board, coder))
    ports = []
    for n, gap in enumerate(board.ports[:1] if coder else board.ports):
        start, stop = np.round(board.gap_ends(*gap), 6)
        drive = float(n == driven)
        port = solver.AddLumpedPort(n + 1, REFERENCE_OHM, start, stop, gap[2], drive, priority=5)
        ports.append(port)
    box = solver.CreateNF2FFBox(frequency=[FREQUENCY_HZ])

    folder.mkdir(parents=True, exist_ok=True)
    path, here = str(folder.resolve()), Path.cwd()
    solver.Run(path, verbose=0, numThreads=1)
    os.chdir(here)  # openEMS moves into the folder and stays there.
    for port in ports:
        port.CalcPort(path, [FREQUENCY_HZ])
    voltage = np.abs(ports[driven].ut_tot)
    if voltage[-len(voltage) // 20 :].max() > 1e-3 * voltage.max():
        sys.exit("The antenna still rings at the end of the run: raise time_steps.")
    # The phase centre must be the same in every run.
    box.CalcNF2FF(path, FREQUENCY_HZ, THETA_DEG, PHI_DEG, center=[0, 0, 0])
    result = np.array([(port.uf_tot[0], port.if_tot[0]) for port in ports]).T
    np.savez(folder / "partial.npz", job=job, ports=result)
    (folder / "partial.npz").replace(saved)
    return result


def waves(run, gap_siemens):
    """The voltage waves into and out of each port.

    openEMS measures a port's current around the whole gap, and so leaves out the gap's own
    capacitance. An open switch keeps that capacitance, so its current is added back here.
    """
    volts, amperes = run
    amperes = amperes + gap_siemens[: len(volts)] * volts
    return (volts + REFERENCE_OHM * amperes) / 2, (volts - REFERENCE_OHM * amperes) / 2


def gap_admittances(runs):
    """What each port conducts beside its resistor, from the run that couples best into it."""
    volts, amperes = np.stack(runs, axis=-1)
    idle = np.abs(volts) * (1 - np.eye(len(runs)))
    best = np.arange(len(runs)), idle.argmax(axis=1)
    return -amperes[best] / volts[best] - 1 / REFERENCE_OHM


def copy_scaled(source, target, factor):
    """A copy of an nf2ff file, as if the drive had been `factor` times as strong."""
    shutil.copy(source, target)
    with h5py.File(target, "r+") as file:
        far = file["nf2ff"]
        for name in ("E_theta", "E_phi"):
            real, imaginary = far[f"{name}/FD/f0_real"], far[f"{name}/FD/f0_imag"]
            field = factor * (real[...] + 1j * imaginary[...])
            real[...], imaginary[...] = field.real, field.imag
        far["P_rad/FD/f0"][...] *= abs(factor) ** 2
        far.attrs["Prad"] *= abs(factor) ** 2


def export(folder, runs):
    """Write the Touchstone file and the patterns, and return the arguments that import them."""
    gap_siemens = gap_admittances(runs)
    incident, reflected = np.stack([waves(run, gap_siemens) for run in runs], axis=-1)
    s = reflected @ np.linalg.inv(incident)
    network = folder / f"pixel.s{len(runs)}p"
    rows = (" ".join(f"{entry.real:.8e} {entry.imag:.8e}" for entry in row) for row in s)
    network.write_text(f"# Hz S RI R {REFERENCE_OHM:g}\n{FREQUENCY_HZ:g} " + "\n".join(rows) + "\n")
    # nf2ff.h5 does not hold the incident wave, so the import takes it to be the same in each run.
    # In openEMS it depends on the port's cell, so each pattern is scaled to a wave of 1 W.
    patterns = folder / f"patterns_{len(runs)}"
    patterns.mkdir(exist_ok=True)
    for n, wave in enumerate(incident.diagonal(), 1):
        factor = np.sqrt(2 * REFERENCE_OHM) / wave
        copy_scaled(folder / f"run_{n}/nf2ff.h5", patterns / f"port_{n}.h5", factor)
    drive = ["--frequency", f"{FREQUENCY_HZ / 1e9:g}GHz", "--drive-power", "1W"]
    return [str(network), str(patterns), *drive]


def solve_ports(board, folder):
    return [solve(board, folder / f"run_{n + 1}", n) for n in range(len(board.ports))]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the runs and the export go")
    parser.add_argument("--board", choices=BOARDS, default="small")
    parser.add_argument("--permittivity", type=float, default=Board.permittivity)
    options = parser.parse_args()
    if not 1 <= options.permittivity < np.inf:
        parser.error("--permittivity is relative, so 1 or more; FR-4 has about 4.3")
    board = replace(BOARDS[options.board], permittivity=options.permittivity)
    arguments = export(options.folder, solve_ports(board, options.folder))
    print("\nhil antenna import", shlex.join(arguments), "-o antenna.npz")


if __name__ == "__main__":
    main()
