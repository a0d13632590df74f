"""CST Studio's far-field source (.ffs) and ASCII (.txt) exports."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.files.units import parse_quantity
from models.formats.far_field import Samples, StatedPowers, components
from models.formats.lines import Lines

ASCII_HEADER = re.compile(r"\W*(theta|elev|alpha)[^\[]*\[", re.IGNORECASE)
_HEADING = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_WANTED = ("theta", "phi", "abs(theta)", "phase(theta)", "abs(phi)", "phase(phi)")


def read_ffs(lines: Lines) -> Iterator[Samples]:
    """One pattern for each frequency. Labels differ between writers, so only the order counts."""
    content = lines.content("//")

    def take(what: str) -> int:
        if (index := next(content, None)) is None:
            raise lines.ended(what)
        return index

    def number(what: str) -> float:
        return lines.numbers(take(what), 1)[0]

    if (version := lines.numbers(index := take("its version"), 1)[0]) != 3:
        raise lines.error(index, f"only version 3.0 of .ffs is known, not {version:g}")
    if (kind := lines.text[index := take("its data type")].strip()).lower() != "farfield":
        raise lines.error(index, f"the data type is {kind!r:.40}: export it as Farfield")
    index = take("its frequency count")
    count = lines.count(index, lines.numbers(index, 1)[0], "the frequency count")
    origin, z, x = (np.array(lines.numbers(index := take("its axes"), 3)) for _ in range(3))
    axes = frame(lines, index, x, np.cross(z, x))
    headers = [[number("its powers and frequencies") for _ in range(4)] for _ in range(count)]
    for radiated_w, accepted_w, stimulated_w, frequency_hz in headers:
        index = take("its sample counts")
        phis, thetas = (lines.count(index, n, "a sample count") for n in lines.numbers(index, 2))
        indices = list(islice(content, phis * thetas))
        table = lines.table(indices, 6, phis * thetas)
        yield Samples(
            str(lines.path),
            indices,
            theta_deg=table[:, 1],
            phi_deg=table[:, 0],
            field=components(table[:, 2:]),
            frequency_hz=frequency_hz,
            # CST writes -1 for a power that it does not know.
            powers=StatedPowers.positive(stimulated_w, accepted_w, radiated_w),
            origin_m=origin,
            axes=axes,
        )
    if (extra := next(content, None)) is not None:
        raise lines.error(extra, "there are more rows than the header announces")


def frame(lines: Lines, index: int, x: Reals, y: Reals) -> Reals:
    """Unit vectors x, y and z as rows, from two axes given at line `index`."""
    z = np.cross(x, y)
    if np.linalg.norm(z) < 1e-9:
        raise lines.error(index, "these axes do not span a frame")
    axes = np.array([x, np.cross(z, x), z], dtype=np.float64)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes


def read_ascii(lines: Lines, header: int, distance_m: float) -> Iterator[Samples]:
    """The one pattern under the headings at line `header`. V/m were taken at `distance_m`."""
    headings = [
        (re.sub(r'[\s;,"#]', "", name).lower(), unit.strip())
        for name, unit in _HEADING.findall(lines.text[header][:1000])
    ]
    names = [name for name, _ in headings]
    if not set(_WANTED) <= set(names):
        raise lines.error(
            header,
            f"the columns are {', '.join(names)}: export spherical Theta and Phi components with "
            "their phases, not left/right, Ludwig or azimuth/elevation ones",
        )
    places = [names.index(name) for name in _WANTED]
    units = [headings[place][1] for place in places]
    if any(not units[n].lower().startswith("deg") for n in (0, 1, 3, 5)):
        raise lines.error(header, "angles and phases must be in degrees")
    indices = list(lines.content(("--", "#"), header + 1))
    theta, phi, *parts = lines.table(indices, len(names))[:, places].T
    field = [
        _volts(lines, header, parts[n], units[n + 2], distance_m)
        * np.exp(1j * np.radians(parts[n + 1]))
        for n in (0, 2)
    ]
    yield Samples(str(lines.path), indices, theta, phi, np.array(field))


def _volts(lines: Lines, header: int, values: Reals, unit: str, distance_m: float) -> Reals:
    level = re.fullmatch(r"(dB)?\(?(\w?V)(/m)?\)?", unit.replace(" ", ""))
    if not level:
        raise lines.error(
            header,
            f"the pattern is a gain, directivity or power ({unit or 'no unit'}), which loses the "
            "field's scale: export it as E-field or E-pattern",
        )
    try:
        scale = parse_quantity(f"1 {level[2]}", "V") * (distance_m if level[3] else 1)
    except InputError as error:
        raise lines.error(header, f"the unit {unit!r} is not known") from error
    if values.max() > 500 if level[1] else values.min() < 0:
        raise lines.error(header, f"the magnitudes below cannot be in {unit}")
    return scale * (10 ** (values / 20) if level[1] else values)
