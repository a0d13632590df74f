"""How often the import's energy balance catches a mistake, and how often it cries wolf.

    python benchmarks/antenna_checks.py

The antenna is the bundled one: as solved, with 5 ohm of loss added to each port, and with noise
on S and on the patterns, as from a time-domain solver that was stopped early.
"""

from collections import Counter
from itertools import combinations

import numpy as np

from models.antenna_checks import EnergyBalance, scattering
from models.arrays import Complexes
from models.files.antenna_file import bundled_antenna
from models.formats.excitation import Excitation
from models.formats.far_field import Grid

DRAWS = 50


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    real, imaginary = rng.standard_normal((2, *shape)) / np.sqrt(2)
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)


def currents(z: Complexes, end_ohm: float = 50.0) -> Complexes:
    return Excitation().currents(z, np.full(len(z), end_ohm + 0j), [0.5] * len(z))


def export(rng: np.random.Generator, loss_ohm: float, noisy: bool) -> tuple[Complexes, Complexes]:
    """Z, and the patterns' matrix of radiated power."""
    antenna = bundled_antenna()
    sphere, one = antenna.sphere, np.eye(len(antenna.z))
    assert sphere is not None
    z = antenna.z + loss_ohm * one
    fields = sphere.e_oc @ currents(z)
    if noisy:
        fields *= (1 + 0.02 * noise(rng, fields.shape)) * (1 + 0.02 * noise(rng, (len(z),)))
        s = scattering(z) + 0.001 * noise(rng, z.shape)
        z = 50 * np.linalg.solve(one - s, one + s)
    grid = Grid(sphere.theta_deg, sphere.phi_deg)
    return z, grid.powers_w(fields.reshape(2, len(grid.theta_deg), len(grid.phi_deg), -1))


def verdict(z: Complexes, radiated: Complexes, end_ohm: float = 50.0) -> str:
    balance = EnergyBalance(z, currents(z, end_ohm), radiated)
    names = [f"<{port}>" for port in range(len(z))]
    findings = balance.findings(names, whole=True, level_known=False)
    if not findings:
        return "passed"
    if "swapped" in findings[0].message:
        return "refused, a pair named"
    return "refused" if findings[0].fatal else "warned"


def main() -> None:
    rng = np.random.default_rng(0)
    for title, loss_ohm, noisy in (
        ("as solved", 0, False),
        ("lossy", 5, False),
        ("noisy", 0, True),
    ):
        z, radiated = export(rng, loss_ohm, noisy)
        ports = np.arange(len(z))
        swaps = [
            np.where(ports == a, b, np.where(ports == b, a, ports))
            for a, b in combinations(ports, 2)
        ]
        copies = [np.where(ports == a, b, ports) for a, b in combinations(ports, 2)]
        shuffles = [rng.permutation(ports) for _ in range(DRAWS)]
        flips = [np.where(ports == port, -1, 1) for port in ports]
        cases = {
            "correct": [verdict(*export(rng, loss_ohm, noisy)) for _ in range(DRAWS)],
            "two files swapped": [verdict(z, radiated[np.ix_(o, o)]) for o in swaps],
            "one file twice": [verdict(z, radiated[np.ix_(o, o)]) for o in copies],
            "all shuffled": [verdict(z, radiated[np.ix_(o, o)]) for o in shuffles],
            "one port reversed": [verdict(z, radiated * np.outer(f, f)) for f in flips],
            "drive stated as half": [verdict(z, radiated * 2)],
            "drive stated as double": [verdict(z, radiated / 2)],
            "75 ohm stated for 50": [verdict(z, radiated, 75.0)],
        }
        efficiency = EnergyBalance(z, currents(z), radiated).efficiency
        print(f"{title} ({efficiency:.0%} radiated)")
        for case, verdicts in cases.items():
            print(f"  {case:24}{dict(Counter(verdicts))}")


if __name__ == "__main__":
    main()
