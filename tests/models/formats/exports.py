"""Writes an antenna as each solver would export it."""

import io
import json
from pathlib import Path

import h5py
import numpy as np

from models.files.antenna_file import bundled_antenna

SHARED = Path(__file__).parents[4] / "shared"
FREQUENCY_HZ = 2.4e9
THETA, PHI = np.arange(0, 181, 10), np.arange(0, 361, 30)
# The feed and five switches of the bundled antenna; the other gaps stay open.
PORTS = [0, 9, 10, 25, 26, 6]
Z = bundled_antenna().z[np.ix_(PORTS, PORTS)]
E_OC = bundled_antenna().sphere.e_oc.reshape(2, 19, 72, 40)[:, :, ::6][..., PORTS]


def scattering(z, references=50.0):
    root = np.sqrt(np.broadcast_to(references, len(z)))
    normalised, one = z / np.outer(root, root), np.eye(len(z))
    return (normalised - one) @ np.linalg.inv(normalised + one)


def embedded(power_w=0.5, references=50.0, z=Z, e_oc=E_OC):
    """Patterns (N, 2, T, P) for a wave into each port, from i = (a - b) / sqrt(R)."""
    root = np.sqrt(np.broadcast_to(references, len(z)))
    currents = (np.eye(len(z)) - scattering(z, references)) / root[:, None] * np.sqrt(2 * power_w)
    return np.moveaxis(e_oc @ currents, -1, 0)


def at(pattern, theta, phi):
    """The two components for angles in any convention; shape (2, n)."""
    theta = np.asarray(theta) % 360
    beyond = theta > 180
    rows = np.where(beyond, 360 - theta, theta) * (pattern.shape[1] - 1) // 180
    columns = (phi + 180 * beyond) % 360 * pattern.shape[2] // 360
    return pattern[:, rows, columns] * np.where(beyond, -1, 1)


def moved(pattern, position_m):
    """The pattern as seen from a phase origin at `position_m`."""
    theta, phi = np.meshgrid(np.radians(THETA), np.radians(PHI[:-1]), indexing="ij")
    towards = np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1
    )
    return pattern * np.exp(-2j * np.pi * FREQUENCY_HZ / 299792458 * (towards @ position_m))


def rows(*columns):
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), fmt="%.8e")
    return text.getvalue()


def parts(field):
    return field[0].real, field[0].imag, field[1].real, field[1].imag


def theta_fastest(theta, phi):
    return np.tile(theta, len(phi)), np.repeat(phi, len(theta))


def ffs(pattern, theta=THETA, phi=PHI, power_w=0.5, origin="0 0 0", x_axis="1 0 0", accepted_w=-1):
    """With a decoy at 2.3 GHz first."""
    t, p = theta_fastest(theta, phi)
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    text += f"// #Frequencies\n2\n\n// Position\n{origin}\n\n// zAxis\n0 0 1\n\n"
    text += f"// xAxis\n{x_axis}\n\n// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += f"-1\n-1\n1\n2.3e9\n\n-1\n{accepted_w}\n{power_w}\n{FREQUENCY_HZ}\n"
    for scale in (3j, 1):
        text += f"\n// >> Total #phi samples, total #theta samples\n{len(phi)} {len(theta)}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += rows(p, t, *parts(scale * at(pattern, t, p)))
    return text


def cst_ascii(pattern, theta=THETA, phi=PHI[:-1], unit="V"):
    t, p = theta_fastest(theta, phi)
    field = at(pattern, t, p)
    size, phase = np.abs(field), np.degrees(np.angle(field)) % 360
    size = 20 * np.log10(size + 1e-30) if unit.startswith("dB") else size
    return (
        f"Theta [deg.]  Phi   [deg.]  Abs(E   )[{unit:6}]   Abs(Theta)[{unit:6}]  "
        f"Phase(Theta)[deg.]  Abs(Phi  )[{unit:6}]  Phase(Phi  )[deg.]  Ax.Ratio[      ]\n"
        f"{'-' * 150}\n{rows(t, p, np.hypot(*size), size[0], phase[0], size[1], phase[1], 0 * t)}"
    )


def ffd(pattern, theta=THETA, phi=PHI, frequency=True):
    p, t = theta_fastest(phi, theta)
    text = "".join(f"{angles[0]} {angles[-1]} {len(angles)}\n" for angles in (theta, phi))
    text += f"Frequencies 1\nFrequency {FREQUENCY_HZ:.15e}\n" if frequency else ""
    return text + rows(*parts(at(pattern, t, p)))


def ffe(pattern, theta=THETA, phi=PHI, name="Standard1", origin="(0, 0, 0)", heading=True):
    t, p = theta_fastest(theta, phi)
    return (
        ("##File Type: Far field\n##File Format: 8\n** A comment\n" if heading else "")
        + f"\n#Configuration Name: {name}\n#Frequency: {FREQUENCY_HZ:.8E}\n#Origin: {origin}\n"
        f"#Coordinate System: Spherical\n#No. of Theta Samples: {len(theta)}\n"
        f"#No. of Phi Samples: {len(phi)}\n#Result Type: Gain\n#No. of Header Lines: 1\n"
        '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Theta)""Gain(Phi)"'
        f'"Gain(Total)"\n{rows(t, p, *parts(at(pattern, t, p)), 0 * t, 0 * t, 0 * t)}'
    )


def touchstone(networks=None, kind="S", form="RI", version=1, references=50.0, triangle=None):
    """`networks` maps gigahertz to Z in ohm."""
    networks = networks or {2.4: Z}
    ports = len(next(iter(networks.values())))
    text = f"! A test network\n# GHz {kind} {form} R {references if version == 1 else 50}\n"
    if version == 2:
        listed = "\n".join(map(str, np.broadcast_to(references, ports)))
        text = f"[Version] 2.0\n{text}[Number of Ports] {ports}\n[Two-Port Data Order] 12_21\n"
        text += f"[Number of Frequencies] {len(networks)}\n[Reference] {listed}\n"
        text += f"[Matrix Format] {triangle or 'Full'}\n[Network Data]\n"
    for gigahertz, z in networks.items():
        scaled = z / references if version == 1 else z
        matrix = {"S": scattering(z, references), "Z": scaled, "Y": np.linalg.inv(scaled)}[kind]
        text += f"{gigahertz}"
        for n, row in enumerate([matrix.T.ravel()] if (ports, version) == (2, 1) else matrix):
            row = {"Lower": row[: n + 1], "Upper": row[n:], None: row}[triangle]
            size = 20 * np.log10(abs(row)) if form == "DB" else abs(row)
            pairs = (row.real, row.imag) if form == "RI" else (size, np.degrees(np.angle(row)))
            words = [f" {a:.10e} {b:.10e}" for a, b in zip(*pairs, strict=True)]
            text += "".join("".join(words[k : k + 4]) + "\n" for k in range(0, len(words), 4))
    return text + ("[End]\n" if version == 2 else "")


def write(folder, name, texts):
    """One file for each text, numbered from 1 in `name`."""
    paths = [folder / name.format(port) for port, _ in enumerate(texts, 1)]
    for path, text in zip(paths, texts, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return paths


def report(
    pattern, theta=THETA, phi=PHI, form="parts", unit="mV", wide=False, mark=",", order=None
):
    """An HFSS table, with a decoy at 2.3 GHz. `order` shuffles the columns."""
    scale = {"V": 1, "mV": 1e3, "uV": 1e6}[unit]

    def columns(field, tail=""):
        found = {f"dB(GainTotal) []{tail}": ["-inf"] * field.shape[1]}
        for name, values in zip(("rETheta", "rEPhi"), scale * field, strict=True):
            cells = {
                "parts": {f"re({name}) [{unit}]": values.real, f"im({name}) [{unit}]": values.imag},
                "polar": {
                    f"mag({name}) [{unit}]": abs(values),
                    f"ang_deg({name}) [deg]": np.angle(values, deg=True),
                },
                "complex": {f"{name} [{unit}]": [f"{v.real:.8e} {v.imag:+.8e}i" for v in values]},
            }[form]
            found |= {heading + tail: column for heading, column in cells.items()}
        return found

    if wide:
        table = {"Theta [deg]": theta}
        for gigahertz, gain in ((2.3, 3j), (2.4, 1)):
            for angle in phi:
                tail = f" - L='4mm' Freq='{gigahertz}GHz' Phi='{angle}deg'"
                table |= columns(gain * at(pattern, theta, angle), tail)
    else:
        t, p = theta_fastest(theta, phi)
        table = {"L [mm]": [4] * 2 * len(t), "Freq [MHz]": np.repeat([2300, 2400], len(t))}
        table |= {"Phi [deg]": np.tile(p, 2), "Theta [rad]": np.radians(np.tile(t, 2))}
        table |= columns(np.hstack([3j * at(pattern, t, p), at(pattern, t, p)]))
    headings = list(table) if order is None else order.permutation(list(table))
    body = zip(*(table[heading] for heading in headings), strict=True)
    lines = [[f'"{heading}"' for heading in headings], *([str(c) for c in row] for row in body)]
    return "".join(mark.join(cells) + "\n" for cells in lines)


def cut(pattern, theta=THETA, phi=PHI, basis=1, conical=False, title="Field data in cuts"):
    """A GRASP file. Ludwig's components come from the field's x, y and z."""
    text = ""
    fixed, swept = (theta, phi) if conical else (phi, theta)
    for constant in fixed:
        t, p = np.broadcast_arrays(*((constant, swept) if conical else (swept, constant)))
        field = at(pattern, t, p) / np.sqrt(2 * 376.730313)
        if basis > 1:  # Turned by phi, so that they follow x and y at the pole.
            turned = [(field[0] + s * field[1]) * np.exp(s * np.radians(p)) for s in (1j, -1j)]
            linear = [(turned[0] + turned[1]) / 2, (turned[0] - turned[1]) / 2j]
            field = np.array(turned) / np.sqrt(2) if basis == 2 else linear
        text += f"{title}\n {swept[0]:.4E} {swept[1] - swept[0]:.4E} {len(swept)} {constant:.4E} "
        text += f"{basis} {1 + conical} 2\n{rows(*parts(field))}"
    return text


def nf2ff(path, pattern, theta=THETA, phi=PHI, radius_m=2.0, split=True):
    """An openEMS file, with a decoy at 2.3 GHz first."""
    t, p = theta_fastest(theta, phi)
    field = at(pattern, t, p).reshape(2, len(phi), len(theta))
    field = field * np.exp(-2j * np.pi * FREQUENCY_HZ / 299792458 * radius_m) / radius_m
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for name, values in (
            ("theta", np.radians(theta)),
            ("phi", np.radians(phi)),
            ("r", [radius_m]),
        ):
            file[f"Mesh/{name}"] = np.float32(values)
        for name, values in zip(("E_theta", "E_phi"), field, strict=True):
            for n, scaled in enumerate((3j * values, values)):
                stored = {"_real": scaled.real, "_imag": scaled.imag} if split else {"": scaled.T}
                for suffix, array in stored.items():
                    file[f"nf2ff/{name}/FD/f{n}{suffix}"] = array
        file["nf2ff"].attrs["Frequency"] = np.float32([2.3e9, FREQUENCY_HZ])
    return path


def cst_curves(z=Z, form=("Re", "Im"), references=50.0, run="", order=None):
    """CST's text of S at 2.3 and 2.4 GHz. `order` shuffles the blocks."""
    s, blocks = np.array([0.5 * scattering(z, references), scattering(z, references)]), []
    for row, column in np.ndindex(z.shape):
        entry, ohm = s[:, row, column], np.broadcast_to(references, len(z))[column]
        values = {"Re": entry.real, "Im": entry.imag, "Mag": abs(entry)}
        values |= {"Magnitude in dB": 20 * np.log10(abs(entry))}
        values |= {"Phase in degrees": np.angle(entry, deg=True)}
        labels = "".join(f'\t"S{row + 1},{column + 1}{run} [{part}]"' for part in form)
        table = rows([2300, 2400], *(values[part] for part in form), [ohm] * 2, [0, 0])
        blocks.append(
            f'#Parameters = {{a=1; b=2}}\n#"Frequency / MHz"{labels}\t"Ref.Imp. [Re]"\t'
            f'"Ref.Imp. [Im]"\n#{"-" * 40}\n' + table.replace(" ", "\t")
        )
    return "".join(blocks if order is None else order.permutation(blocks))


def pyaedt_json(elements):
    """`elements` maps a port's name to its file, position, and three powers or None."""
    entries = {
        name: {"file_name": file, "location": [f"{x:.9f}" for x in position]}
        | {
            f"{kind}_power": {"2300000000.0": 7.0, "2.4GHz": powers[n]} if powers else None
            for n, kind in enumerate(("incident", "accepted", "radiated"))
        }
        for name, (file, position, powers) in elements.items()
    }
    return json.dumps({"variation": "", "element_pattern": entries, "model_info": []}, indent=2)


def hfss_xml(elements):
    """As `pyaedt_json`."""
    text = '<?xml version="1.0" encoding="UTF-8"?>\n<Root><ElementPatterns>\n'
    for name, (file, position, powers) in elements.items():
        text += f'<Source name="{name}"><Filename> {file} </Filename>\n'
        text += f"<ReferenceLocation> {', '.join(f'{x:.9f}' for x in position)}</ReferenceLocation>"
        if powers:
            kinds = zip(("Incident", "Accepted", "Radiated"), powers, strict=True)
            stated = "".join(f"<{kind}Power> {watts}</{kind}Power>" for kind, watts in kinds)
            text += f'<PowerInfo><Power Freq="2.4GHz">{stated}</Power></PowerInfo>'
        text += "</Source>\n"
    return text + "</ElementPatterns></Root>\n"
