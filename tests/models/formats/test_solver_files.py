"""HFSS's reports, GRASP's cuts, openEMS's far fields, element indexes and networks as text."""

import h5py
import numpy as np
import pytest

from models.errors import InputError
from models.formats import element_index, hfss_report, openems
from models.formats.element_index import read_index
from models.formats.far_field import StatedPowers, on_grid
from models.formats.network_file import read_network
from models.formats.pattern_file import patterns_at
from tests.models.formats import exports
from tests.models.formats.exports import Z

PATTERN = exports.embedded()[3][:, ::3]
THETA, PHI = np.arange(0, 181, 30), np.arange(0, 361, 30)
CONVENTIONS = [(THETA, PHI), (THETA, PHI[:-1] - 180), (PHI - 180, THETA[:-1])]
ELEMENTS = {"A[1,1]_T1": ("e_0.ffd", [0.01, -0.02, 0.03], (0.01, 0.006, 0.002))}
Z3 = Z[:3, :3] + np.triu(np.ones((3, 3)), 1)  # Not symmetric, so that a transpose shows.


def pattern_of(path):
    (samples,) = patterns_at(path, 2.4e9)
    return on_grid(samples)[1]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def saved(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_any_report_gives_one_pattern(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(30):
        form, mark = pick(rng, "parts", "polar", "complex"), pick(rng, ",", "\t", ";")
        unit, wide = pick(rng, "V", "mV", "uV"), pick(rng, True, False)
        text = exports.report(PATTERN, *pick(rng, *CONVENTIONS), form, unit, wide, mark, rng)
        text = pick(rng, str, str.lower, str.upper, lambda t: t.replace('"', ""))(text)
        text = text.replace(".", ",") if mark == ";" else text
        path = saved(tmp_path, "a.csv", pick(rng, "", "rE Table 1\n\n") + text)
        assert pattern_of(path) == pytest.approx(PATTERN, abs=1e-6), text[:300]


def test_any_set_of_cuts_gives_one_pattern(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(30):
        options = pick(rng, 1, 2, 3), pick(rng, True, False), pick(rng, "", "Port 1", "2 3")
        text = exports.cut(PATTERN, *pick(rng, *CONVENTIONS), *options)
        path = saved(
            tmp_path, pick(rng, "a.cut", "a.txt"), text.replace("e-", pick(rng, "e-", "D-"))
        )
        assert pattern_of(path) == pytest.approx(PATTERN, abs=1e-6), options


def test_right_hand_cuts_turn_from_x_to_y(tmp_path):
    text = "\n".join(f"\n0 1 1 {phi} 2 1 2\n1 0 0 0" for phi in PHI) + "\n"
    x, y = pattern_of(saved(tmp_path, "a.cut", text))[:, 0, 0]
    assert (x, y / x) == pytest.approx((np.sqrt(376.730313), -1j))


def test_a_conical_cut_around_the_pole_keeps_the_axes_of_phi_0(tmp_path):
    path = saved(tmp_path, "a.cut", "\n0 30 12 0 1 2 2\n" + "1 0 0 0\n" * 12)
    assert pattern_of(path)[:, 0, 3] == pytest.approx([0, -np.sqrt(2 * 376.730313)])


def test_cuts_may_name_their_frequency(tmp_path):
    sets = (3 * PATTERN, "Frequency: 2300 MHz"), (PATTERN, "Frequency: 2400 MHz")
    text = "".join(exports.cut(pattern, THETA, title=title) for pattern, title in sets)
    assert pattern_of(saved(tmp_path, "a.cut", text)) == pytest.approx(PATTERN, abs=1e-6)


def test_any_nf2ff_file_gives_one_pattern(tmp_path):
    rng = np.random.default_rng(2)
    for _ in range(12):
        options = *pick(rng, *CONVENTIONS), pick(rng, 1, 2.5, 100), pick(rng, True, False)
        path = exports.nf2ff(tmp_path / "a.h5", 1e-13 * PATTERN, *options)
        assert 1e13 * pattern_of(path) == pytest.approx(PATTERN, abs=1e-6)


def test_any_cst_curves_give_one_network(tmp_path):
    rng = np.random.default_rng(3)
    forms = ("Re", "Im"), ("Im", "Re"), ("Mag", "Phase in degrees")
    for _ in range(20):
        form = pick(rng, *forms, ("Magnitude in dB", "Phase in degrees"))
        text = exports.cst_curves(Z3, form, rng.uniform(20, 100, 3), pick(rng, "", " (3)"), rng)
        assert read_network(saved(tmp_path, "s.txt", text), 2.4e9).z == pytest.approx(Z3, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "writer"), [("a.json", exports.pyaedt_json), ("a.xml", exports.hfss_xml)]
)
def test_any_index_gives_its_elements(tmp_path, name, writer):
    rng = np.random.default_rng(4)
    for count in range(1, 8):
        drawn = [
            (f"{n}.ffd", rng.normal(size=3), tuple(rng.random(3).tolist())) for n in range(count)
        ]
        path = saved(tmp_path, name, writer({f"port {n}": entry for n, entry in enumerate(drawn)}))
        for n, (element, entry) in enumerate(zip(read_index(path), drawn, strict=True)):
            assert (element.name, element.path) == (f"port {n}", tmp_path / entry[0])
            assert element.position_m == pytest.approx(entry[1], abs=1e-9)
            assert element.powers[2.4e9] == StatedPowers(*entry[2])


SAMPLES = {
    "long.csv": (exports.report(PATTERN, THETA), pattern_of),
    "wide.csv": (exports.report(PATTERN, THETA, wide=True), pattern_of),
    "a.cut": (exports.cut(PATTERN, THETA), pattern_of),
    "a.ffe": (exports.ffe(PATTERN, THETA), pattern_of),
    "s.txt": (exports.cst_curves(Z3), lambda path: read_network(path, 2.4e9).z),
    "z.csv": ("70+1j,20-3j\n20-3j,60+5j\n", lambda path: read_network(path, 2.4e9).z),
    "a.s1p": ("# GHz S RI\n2.4 0 0\n", lambda path: read_network(path, 2.4e9).z),
    "a.json": (exports.pyaedt_json(ELEMENTS), lambda path: read_index(path)[0].position_m),
    "a.xml": (exports.hfss_xml(ELEMENTS), lambda path: read_index(path)[0].position_m),
}


@pytest.mark.parametrize("name", [*SAMPLES, "a.h5"])
def test_damage_never_escapes_as_another_error(tmp_path, name):
    rng, path = np.random.default_rng(5), tmp_path / name
    text, read = SAMPLES.get(name, ("", pattern_of))
    data, refusals = text.encode() or exports.nf2ff(path, PATTERN, THETA).read_bytes(), []
    for _ in range(25):
        start = rng.integers(min(pick(rng, 300, len(data)), len(data)))
        junk = bytes(
            rng.choice(list(b"0123456789.,;e-+ \n#/:\"[]'<{nainf"), rng.integers(6)).tolist()
        )
        path.write_bytes(data[:start] + junk + data[start + pick(rng, len(junk), 9, len(data)) :])
        try:
            assert np.isfinite(read(path)).all()
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(name in refusal for refusal in refusals)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("long.csv", "im(rEPhi)", "dB(rEPhi)", "export re and im"),
        ("long.csv", "(rE", "(Gain", "the columns are .*GainTheta"),
        ("long.csv", "[mV]", "[]", "needs a unit"),
        ("long.csv", "Theta [rad]", "Theta []", "for an angle, no unit"),
        ("long.csv", "4,2300", "5,2400", r"several values of L \[mm\]"),
        ("long.csv", "dB(GainTotal) []", "re(rEPhi)_1 [mV]", "stands twice"),
        ("long.csv", ",2400,", ",2500,", "no pattern at 2.4 GHz"),
        ("wide.csv", "L='4mm' Freq='2.3", "L='5mm' Freq='2.4", "several values of l"),
        ("wide.csv", " Phi='", " Az='", "several values of az"),
        ("a.cut", " 1 1 2\n", " 1 1 3\n", "line 2: .*near field"),
        ("a.cut", " 1 1 2\n", " 4 1 2\n", "line 2: ICOMP 4 .*not fields"),
        ("a.cut", " 1 1 2\n", " -1 1 2\n", "another frame"),
        ("a.cut", "E+01 7 ", "E+01 6 ", "line 9: no cut's header"),
        ("a.ffe", "#Origin", "#Characteristic Mode Index: 1\n#Origin", "mode index"),
        ("s.txt", "S2,1", "S2(2),1(1)", "first mode"),
        ("s.txt", "S2,1", "S1,1", "S1,1 stands twice"),
        ("s.txt", "S3,3", "S4,4", "no curve S1,4"),
        ("s.txt", '"S', '"Z', "'z1,1 .re.' is not an S-parameter"),
        (
            "s.txt",
            'b=2}\n#"Frequency / MHz"\t"S3,3',
            'b=3}\n#"Frequency / MHz"\t"S3,3',
            "b 2 and 3",
        ),
        ("s.txt", "\t0.00000000e+00\n", "\t9\n", "not a resistance"),
        ("z.csv", "\n20-3j,60+5j", "", "1 rows and 2 columns"),
        ("z.csv", SAMPLES["z.csv"][0], "0.1+0.2j,0.3j\n0.3j,0.2j\n", "not impedances in ohm"),
        ("z.csv", SAMPLES["z.csv"][0], "70,20\n20,60\n", "a matrix of complex impedances"),
        ("a.s1p", "0 0\n", "0 0\n# MHz Z RI\n2500 1 1\n", "two files joined"),
        ("a.json", '"location"', '"place"', "A.1,1._T1.*location"),
        ("a.json", "0.006", '"many"', "A.1,1._T1.*many"),
        ("a.xml", "<Root>", '<!DOCTYPE r [<!ENTITY a "b">]><Root>', "entities"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_used_is_refused_by_name(tmp_path, name, old, new, cause):
    text, read = SAMPLES[name]
    assert old in text
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, name, text.replace(old, new)))


def test_magnitudes_alone_are_refused(tmp_path):
    with pytest.raises(InputError, match="magnitudes alone"):
        read_network(saved(tmp_path, "s.txt", exports.cst_curves(Z3, ["Mag"])), 2.4e9)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("Mesh/theta", THETA, "degrees given for radians"),
        ("Mesh/phi", np.zeros(5), "does not fit 7 theta and 5 phi"),
        ("Mesh/r", h5py.ExternalLink("other.h5", "r"), "holds no Mesh/r"),
        ("nf2ff/E_phi/FD/f1_real", np.full((13, 7), np.nan), "diverge"),
        ("Eps_r", [4.0], "not in free space"),
    ],
    ids=range(5),
)
def test_an_odd_nf2ff_file_is_refused_by_name(tmp_path, name, value, cause):
    with h5py.File(exports.nf2ff(tmp_path / "a.h5", PATTERN, THETA), "a") as file:
        if name in file:
            del file[name]
        (file if "/" in name else file["nf2ff"].attrs)[name] = value
    with pytest.raises(InputError, match=cause):
        pattern_of(tmp_path / "a.h5")


@pytest.mark.parametrize(("module", "name"), [(hfss_report, "long.csv"), (element_index, "a.json")])
def test_a_file_over_its_limit_is_refused(tmp_path, monkeypatch, module, name):
    monkeypatch.setattr(module, "LIMIT_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        SAMPLES[name][1](saved(tmp_path, name, SAMPLES[name][0]))


def test_a_small_file_cannot_unpack_past_the_limit(tmp_path):
    with h5py.File(exports.nf2ff(tmp_path / "a.h5", PATTERN, THETA), "a") as file:
        del file["Mesh/phi"]
        file.create_dataset("Mesh/phi", (openems.LIMIT_BYTES,), "f4", chunks=True)
    with pytest.raises(InputError, match="over the limit of 500 MB"):
        pattern_of(tmp_path / "a.h5")


@pytest.mark.parametrize("writer", [exports.ffd, exports.cst_ascii, exports.report, exports.cut])
@pytest.mark.parametrize(
    ("theta", "phi", "what"),
    [
        (PHI - 180, [0], "an elevation cut at phi 0"),
        (PHI[3:10] - 180, [0, 90], "an elevation cut at phi 0, 90"),
        (PHI[4:10] - 180, [90], "an elevation cut at phi 90"),
        (THETA, PHI[:4], "a sector, with nothing from phi 90 on to 360"),
        (THETA, PHI[:5] - 60, "a sector, with nothing from phi 60 on to 300"),
    ],
    ids=range(5),
)
def test_a_cut_or_sector_is_refused_for_what_it_is(tmp_path, writer, theta, phi, what):
    name = "a.ffd" if writer is exports.ffd else "a.txt"
    with pytest.raises(InputError, match=f"{what}.*export the whole sphere") as refusal:
        pattern_of(saved(tmp_path, name, writer(PATTERN, theta, np.array(phi))))
    assert "cut short" not in str(refusal.value)
