import re

import numpy as np
import pytest
import skrf

from models.errors import InputError
from models.files.units import parse_quantity
from models.formats.two_terminal import part_impedances
from models.switches import OPEN_CIRCUIT_OHM

HERTZ = 2.4e9
OMEGA = 2 * np.pi * HERTZ
MEDIA = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f([HERTZ], unit="Hz"), z0=50, gamma=1j)
# Which of S11, S21, S12 and S22 an analyser writes in each place. 4 stands for a zero.
LAYOUTS = [(0, 1, 2, 3), (0, 1, 4, 4), (0, 1, 1, 4), (0, 1, 4, 0), (0, 1, 1, 0), (0, 1, 0, 1)]
LAYOUTS += [(0, 1, 4, 3), (4, 4, 2, 3)]


def series(ohm, pad_f=0.0):
    pad = MEDIA.shunt_capacitor(pad_f or 1e-30)
    return pad ** MEDIA.resistor(ohm) ** pad


def shunt(ohm, lead_h=0.0):
    lead = MEDIA.inductor(lead_h)
    return lead ** MEDIA.shunt(MEDIA.resistor(ohm) ** MEDIA.short()) ** lead


def line(delay_s):
    return MEDIA.line(OMEGA * delay_s, "m")


def on_board(part, delay_s):
    return line(delay_s) ** part ** line(delay_s)


@pytest.fixture
def read(tmp_path):
    def call(*parts, layout=LAYOUTS[0], references=(50, 50), noise=0, **options):
        paths = []
        for number, part in enumerate(parts):
            s = part.s if isinstance(part, skrf.Network) else np.array([part], dtype=complex)
            ports = len(s[0])
            if references != (50, 50):
                s = skrf.network.renormalize_s(s, 50, np.array([references]))
            values = np.append(s[0].T.ravel() + noise, 0)[list(layout[: ports**2])]
            paths.append(tmp_path / f"{number}.ts")
            paths[-1].write_text(
                f"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] {ports}\n"
                + "[Two-Port Data Order] 21_12\n" * (ports == 2)
                + f"[Reference] {' '.join(map(str, references[:ports]))}\n[Network Data]\n"
                + f"{HERTZ} {' '.join(f'{v.real} {v.imag}' for v in values)}\n[End]\n"
            )
        return part_impedances(paths, HERTZ, **options)

    return call


def states(rng):
    """A closed switch and an open one, or a varactor at its two ends."""
    low = complex(rng.uniform(0.3, 6), rng.choice([rng.uniform(0, 30), -rng.uniform(10, 60)]))
    return [low, complex(rng.uniform(0, 10), -rng.uniform(150, 3000))]


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_part_is_read_however_it_was_connected_and_measured(read, layout):
    rng = np.random.default_rng(layout)
    for connect, most in [(series, 0.09e-12), (shunt, 0.15e-9)]:
        for references in [(50, 50), (75, 75), (50, 75)]:
            ohms, stray = states(rng), rng.uniform(0, most)
            parts = [connect(ohm, stray) for ohm in ohms]
            found, warnings = read(*parts, layout=layout, references=references)
            np.testing.assert_allclose(found, ohms, rtol=1e-6)
            assert not warnings


@pytest.mark.parametrize("connect", [series, shunt])
def test_noise_moves_a_part_by_no_more_than_noise(read, connect):
    rng = np.random.default_rng(1)
    for layout in LAYOUTS:
        ohms, noise = np.array(states(rng)), 0.002 * rng.normal(size=(4, 2)) @ [1, 1j]
        found, warnings = read(*map(connect, ohms), layout=layout, noise=noise)
        assert np.abs((found - 50) / (found + 50) - (ohms - 50) / (ohms + 50)).max() < 0.025
        assert found.real.min() >= 0 and all("counts as 0" in text for text in warnings)


@pytest.mark.parametrize("unmeasured", ["0 0", "-200 0"])
def test_a_one_path_file_in_decibels(tmp_path, unmeasured):
    s = series(4 - 380j).s[0, :, 0]
    measured = " ".join(f"{20 * np.log10(abs(v))} {np.angle(v, deg=True)}" for v in s)
    (tmp_path / "a.s2p").write_text(f"# GHz S DB R 50\n2.4 {measured} {unmeasured} {unmeasured}\n")
    assert part_impedances([3j, tmp_path / "a.s2p"], HERTZ)[0] == pytest.approx([3j, 4 - 380j])


@pytest.mark.parametrize("connect", [series, shunt])
def test_lines_are_refused_with_the_delay_that_removes_them(read, connect):
    rng = np.random.default_rng(2)
    for layout in LAYOUTS:
        ohms, delay_s = states(rng), rng.uniform(20e-12, 185e-12)
        passed = rng.uniform(0.8, 1)
        parts = [passed * on_board(connect(ohm), delay_s).s[0] for ohm in ohms]
        with pytest.raises(InputError, match="test board's lines") as refusal:
            read(*parts, layout=layout)
        (named,) = set(re.findall('fixture_delay = "(.*?)"', str(refusal.value)))
        assert parse_quantity(named, "s") == pytest.approx(delay_s, abs=0.06e-12)
        found, warnings = read(*parts, layout=layout, delay_s=delay_s)
        assert found == pytest.approx(ohms) and not warnings


def test_one_lossless_file_behind_lines_is_given_both_readings(read):
    with pytest.raises(InputError, match=r'"80.0 ps".* 0-30j ohm in series; or .* to ground'):
        read(on_board(series(-30j), 80e-12))


@pytest.mark.parametrize("ohm, delay_s", [(3 + 3j, 210e-12), (-100j, 53e-12), (3 + 3j, 0)])
def test_lines_that_vanish_at_one_frequency_show_at_another(tmp_path, ohm, delay_s):
    band = skrf.Frequency(2, 3, 11, "GHz")
    media = skrf.media.DefinedGammaZ0(band, z0=50, gamma=1j * band.w)
    side = media.line(delay_s, "m") ** media.shunt_capacitor(1e-14)
    (side ** media.resistor(ohm) ** side.flipped()).write_touchstone(tmp_path / "a.s2p")
    warnings = part_impedances([tmp_path / "a.s2p"], HERTZ)[1]
    assert any("does not explain the file at 2 GHz" in text for text in warnings) == bool(delay_s)


def test_a_one_port_loses_its_line_twice(read):
    part = line(70e-12) ** MEDIA.resistor(2 + 6j) ** MEDIA.short()
    assert read(part, delay_s=70e-12)[0] == pytest.approx([2 + 6j])


def test_large_pads_are_warned_of_until_a_delay_of_zero_owns_them(read):
    parts = series(2 + 6j, 0.25e-12), series(-1300j, 0.25e-12)
    found, warnings = read(*parts)
    assert found == pytest.approx([2 + 6j, -1300j]) and 'say so with "0 ps"' in warnings[0]
    assert read(*parts, delay_s=0.0)[1] == ()


@pytest.mark.parametrize(
    "part, ohm, warning",
    [
        (series(2 + 6j, 0.13e-12), 2 + 6j, "could be .* to ground. It is taken as 2\\+6j"),
        (shunt(1 - 400j), 1 - 400j, "could be .* in series. It is taken as 1-400j"),
        (series(-2 + 6j), 6j, "negative resistance, which counts as 0"),
        (0.9 * series(-400j).s[0], None, "the fixture loses 0.9"),
        (line(10e-12) ** series(-400j), None, "lines unequal"),
        (on_board(series(-400j), -6e-12), None, '"202.3 ps"'),
        (series(1 + 1j), 1 + 1j, None),
        (shunt(52), 52, None),
        ([[1, 0], [0, 1]], OPEN_CIRCUIT_OHM, None),
        ([[-1, 0], [0, -1]], 0, None),
        ([[1]], OPEN_CIRCUIT_OHM, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_file_alone_is_warned_of_only_if_in_doubt(read, part, ohm, warning):
    found, warnings = read(part)
    assert ohm is None or found[0] == pytest.approx(ohm)
    assert re.search(warning, " ".join(warnings)) if warning else not warnings


@pytest.mark.parametrize(
    "s, cause",
    [
        ([[0.06, 0.018j], [0.018j, 0.05j]], "passes -34.9 dB .* absorptive switch"),
        ([[0.2, 0.01], [5j, 0.3]], "active device"),
        ([[1.3]], "active device"),
        ([[0.02, 0.05], [0.9, 0.03]], "reciprocal"),
        ([[0.99, 0.01], [0.01, -0.98]], "grounds or terminates one side"),
        ([[0, 0], [0.5 + 0.5j, 0]], "S21 alone"),
        ([[0.6 - 0.7j, 0], [0, 0]], r"as an \.s1p"),
    ],
)
def test_what_is_no_part_is_refused_by_its_cause(read, s, cause):
    with pytest.raises(InputError, match=cause):
        read(s)
