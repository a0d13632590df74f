import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import InputError
from models.formats.element_index import is_index, read_index
from models.formats.far_field import Samples, on_grid
from models.formats.pattern_file import patterns_at
from tests.models.formats import exports
from tests.models.formats.exports import SHARED

QUICK = settings(derandomize=True, deadline=None, max_examples=150)
PATTERN = exports.embedded()[3][:, ::3]
THETA = np.arange(0, 181, 30)
WRITERS = {"a.ffs": exports.ffs, "a.txt": exports.cst_ascii, "a.ffd": exports.ffd}
WRITERS["a.ffe"] = exports.ffe
NAMES = st.sampled_from(sorted(WRITERS))
CONVENTIONS = [
    (THETA, np.arange(0, 361, 30)),
    (THETA, np.arange(-180, 180, 30)),
    (THETA[::-1], np.arange(180, -181, -30)),
    (np.arange(0, 360, 30), np.arange(0, 181, 30)),
    (np.arange(-180, 181, 30), np.arange(0, 180, 30)),
    (np.arange(-180, 181, 30), np.arange(-90, 91, 30)),
]
needs_samples = pytest.mark.skipif(not SHARED.exists(), reason="the solver samples are absent")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patterns")

    def save_and_read(name, text, encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return on_grid(patterns_at(folder / name, 2.4e9)[0])[1]

    return save_and_read


def with_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def between_numbers(mark):
    return lambda text: re.sub(r"(?<=\d) (?=[-\d])", mark, text)


@QUICK
@given(
    name=NAMES,
    angles=st.sampled_from(CONVENTIONS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "  \n\n"]),
    spelling=st.sampled_from(
        [
            str,
            str.rstrip,
            with_commas,
            *map(between_numbers, ["\t", ";", ",", ", "]),
            lambda text: with_commas(between_numbers(";")(text)),
        ]
    ),
)
def test_every_convention_and_spelling_gives_one_pattern(
    read, name, angles, encoding, line_end, spelling
):
    text = spelling(WRITERS[name](PATTERN, *angles)).replace("\n", line_end)
    assert read(name.upper(), text, encoding) == pytest.approx(PATTERN, abs=1e-6)


@QUICK
@given(NAMES, st.data())
def test_file_cut_anywhere_is_refused_with_its_line(read, name, data):
    text = WRITERS[name](PATTERN, THETA)
    lost = data.draw(st.integers(2, 20) | st.integers(2, len(text) - 200))
    with pytest.raises(InputError, match=rf"{name}, line \d+: "):
        read(name, text[:-lost].rstrip() if data.draw(st.booleans()) else text[:-lost])


def test_ascii_cut_between_rows_is_refused(read):
    lines = exports.cst_ascii(PATTERN, THETA).splitlines(keepends=True)
    for count in range(1, len(lines)):
        with pytest.raises(InputError, match=r"a.txt, line \d+: "):
            read("a.txt", "".join(lines[:count]))


@QUICK
@given(NAMES, st.data(), st.text('0123456789.,;e-+ \n#/:"[]nainf', max_size=8))
def test_damage_never_escapes_as_another_error(read, name, data, junk):
    text = WRITERS[name](PATTERN, THETA)
    start = data.draw(st.integers(0, 500) | st.integers(0, len(text)))
    try:
        field = read(name, text[:start] + junk + text[start + data.draw(st.integers(0, 30)) :])
    except InputError as error:
        assert name in str(error)
    else:
        assert np.isfinite(field).all()


def test_commas_between_whole_numbers_are_separators(read):
    text = between_numbers(",")(exports.ffs(PATTERN, THETA))
    assert read("a.ffs", text) == pytest.approx(PATTERN, abs=1e-6)


def test_title_and_decibel_volts_in_cst_ascii(read):
    text = "Antenne n° 3\n\n" + exports.cst_ascii(PATTERN, THETA, unit="dBV/m")
    assert read("a.txt", text, "cp1252") == pytest.approx(PATTERN, abs=1e-6)


def test_phi_steps_that_do_not_divide_the_circle_are_interpolated():
    phi = np.arange(-178.0, 180, 7)
    field = np.exp(2j * np.radians(phi)) * np.ones((2, 1))
    grid, pattern = on_grid(Samples("a", range(len(phi)), np.full(len(phi), 90.0), phi, field))
    assert grid.phi_deg[0] == 0
    assert pattern[1, 0] == pytest.approx(np.exp(2j * np.radians(grid.phi_deg)), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.txt", "Abs(Theta)", "Abs(Copol)", "line 1: .*Ludwig"),
        ("a.txt", "[V     ]", "[dBi   ]", "line 1: .*loses the field's scale"),
        ("a.txt", "[deg.]", "[rad]", "line 1: .*degrees"),
        ("a.ffs", "3.0\n", "1.1\n", "line 4: only version 3.0"),
        ("a.ffs", "Farfield\n\n", "Multipoles\n\n", "line 7: .*Multipoles"),
        ("a.ffs", "2400000000.0", "2.5e9", "no pattern at 2.4 GHz; .* 2.3 GHz, 2.5 GHz"),
        ("a.ffs", "13 7\n", "9999999 9999999\n", "line 33: .*more than the file holds"),
        ("a.ffd", "0 180 7\n0 360 13", "0 180 13\n0 360 7", "stands twice"),
        ("a.ffd", "0 360 13", "0 180 13", "all the way round"),
        ("a.ffd", "0 180 7", "0 180 6", "line 83: .*more rows"),
        ("a.ffe", "Spherical", "Cartesian", "line 8: .*Cartesian"),
        ("a.ffe", "Far field", "Electric near field", "line 1: .*near field"),
        ("a.ffe", "Type: Gain", "Type: RCS", "RCS"),
    ],
)
def test_refusals_name_line_and_cause(read, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(name, WRITERS[name](PATTERN, THETA).replace(old, new))


def sample(name, frequency_hz=1e9):
    grid, field = on_grid(patterns_at(SHARED / "formats" / name, frequency_hz)[0])
    return field, grid.powers_w(field[..., None]).real.item()


@needs_samples
def test_real_cst_exports_of_one_antenna_agree():
    source, radiated_w = sample("cst_6freq.ffs")
    one, other = sample("cst_theta360.txt")[0], sample("cst_phi_pm180.txt")[0]
    assert np.abs(one - other).max() < 2e-3 * np.abs(one).max()
    assert np.abs(one - source).max() < 2e-3 * np.abs(one).max()
    assert radiated_w == pytest.approx(0.481, rel=0.02)
    with pytest.raises(InputError, match=r"cst_left_right.txt, line 1: .*left/right"):
        sample("cst_left_right.txt")


@needs_samples
def test_real_feko_dipole_has_its_stated_directivity():
    field, radiated_w = sample("feko_dipole.ffe")
    peak_w = 2 * np.pi * np.sum(np.abs(field) ** 2, axis=0).max() / 376.73
    assert 10 * np.log10(peak_w / radiated_w) == pytest.approx(2.171, abs=0.01)


@needs_samples
def test_real_hfss_element_and_index():
    field, radiated_w = sample("hfss_element_1.ffd", 3.5e9)
    assert np.ptp(np.linalg.norm(field[:, 0], axis=0)) < 1e-6  # one field at the pole
    assert radiated_w == pytest.approx(0.66, abs=0.01)
    elements = read_index(SHARED / "formats/hfss_exportelement.txt")
    assert (len(elements), elements[17].path.name) == (64, "exportelement_18.ffd")
    assert elements[17].position_m == pytest.approx([0.04285, 0.04285, 0])


def test_an_index_is_known_whatever_spaces_its_header_has(tmp_path):
    text = "Source\u00a0Name\tFile  Name\tX\tY\tZ\np:1\te_1\t0\t0.5\t0\n"
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    assert is_index(tmp_path / "a.txt")
    assert read_index(tmp_path / "a.txt")[0].position_m.tolist() == [0, 0.5, 0]
