import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import InputError, ValidityWarning
from models.formats.touchstone import read_touchstone
from tests.models.formats.exports import SHARED, Z, touchstone

QUICK = settings(derandomize=True, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("touchstone")

    def save(text, name="a.s6p"):
        (folder / name).write_text(text)
        return folder / name

    return save


@QUICK
@given(
    ports=st.integers(1, 6),
    kind=st.sampled_from("SZY"),
    form=st.sampled_from(["RI", "MA", "DB"]),
    version=st.sampled_from([1, 2]),
    triangle=st.sampled_from([None, "Lower", "Upper"]),
    seed=st.integers(0, 999),
)
def test_every_form_gives_the_same_impedances(saved, ports, kind, form, version, triangle, seed):
    rng = np.random.default_rng(seed)
    z = 60 * np.eye(ports) + 10 * rng.random((ports, ports)) + 90j * rng.random((ports, ports))
    references = rng.uniform(10, 200, ports) if version == 2 else 75.0
    triangle = triangle if version == 2 else None
    z = (z + z.T) / 2 if triangle else z
    text = touchstone({1: 2 * z, 2.4: z, 3: 3 * z}, kind, form, version, references, triangle)
    path = saved(text, f"a.S{ports}P" if version == 1 else "a.ts")
    assert read_touchstone(path, 2.4e9).z == pytest.approx(z, rel=1e-6)


@QUICK
@given(st.data(), st.sampled_from([1, 2]))
def test_file_cut_anywhere_is_refused_or_still_right(saved, data, version):
    text = touchstone(version=version)
    path = saved(text[: len(text) - data.draw(st.integers(1, 30) | st.integers(1, len(text)))])
    try:
        z = read_touchstone(path, 2.4e9).z
    except InputError as error:
        assert re.match(rf"{re.escape(str(path))}(, line \d+|: the file is empty)", str(error))
    else:
        assert z == pytest.approx(Z, rel=1e-6)


@QUICK
@given(st.data(), st.text("0123456789.,;e-+ \n!#[]nanRé", max_size=8))
def test_damage_never_escapes_as_another_error(saved, data, junk):
    text = touchstone({2.4: Z[:2, :2]}, version=2)
    start = data.draw(st.integers(0, len(text)))
    path = saved(text[:start] + junk + text[start + data.draw(st.integers(0, 20)) :], "a.ts")
    try:
        assert np.isfinite(read_touchstone(path, 2.4e9).s).all()
    except InputError as error:
        assert "a.ts" in str(error)


def test_frequency_between_two_points_is_interpolated(saved):
    def z(gigahertz):
        return Z.real + 1j * Z.imag * 2.4 / gigahertz

    network = read_touchstone(saved(touchstone({f: z(f) for f in (2, 2.39, 2.42, 3)})), 2.4e9)
    assert network.between_hz == pytest.approx((2.39e9, 2.42e9))
    assert np.abs(network.z - Z).max() < 0.02
    with pytest.warns(ValidityWarning, match="interpolate"):
        read_touchstone(saved(touchstone({f: z(f) for f in (1, 5)})), 2.4e9)


@pytest.mark.parametrize(
    "text",
    [
        "  #  r 50 RI mhz s ! any order\n2400 0.2 0 ! a remark\n",
        "# GHz S RI R 50,0\n2,4\t0,2\t0,0\n",
        "# GHz S RI R 50\n2,4;0,2;0\n",
        "#\n2.4 0.2 0\n",
        "# GHz S RI\n2.4 0 0\n! Gamma ! 0 50\n! Port Impedance75 0\n",
        "[Version] 2.1\n# GHz Z RI\n[Begin Information]\nx\n[End Information]\n2.4 75 0\n",
    ],
)
def test_dialects_of_a_75_ohm_load(saved, text):
    assert read_touchstone(saved(text, "a.s1p"), 2.4e9).z == pytest.approx(np.array([[75]]))


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (touchstone(), "a.s5p", r"line \d+: .*port count"),
        (touchstone(), "a.s7p", r"line 14: .*7 ports need 99"),
        (touchstone(), "a.s99999p", "from 1 to 1024"),
        (touchstone(), "a.dat", "port count"),
        (touchstone({2.5: Z, 2.6: Z}), "a.s6p", "covers 2.5 GHz to 2.6 GHz, not 2.4 GHz"),
        (touchstone({2.4: Z, 2.3: Z}), "a.s6p", "line 15: the frequencies do not rise"),
        ("# GHz H RI R 50\n2.4 1 0\n", "a.s1p", "line 1: G and H"),
        ("# GHz S RI R 50\n2.4 nan 0\n", "a.s1p", "line 2: 'nan'"),
        ("# GHz S RI R 0\n2.4 0.1 0\n", "a.s1p", "above 0"),
        ("[Version] 2.0\n# GHz\n[Number of Ports] 3\n[Reference] 50\n", "a.ts", "line 4: .*ends"),
        ("[Version] 2.0\n[Mixed-Mode Order] D1,2 C1,2\n", "a.ts", "line 2: mixed-mode"),
    ],
    ids=range(11),
)
def test_refusals_name_line_and_cause(saved, text, name, cause):
    with pytest.raises(InputError, match=cause):
        read_touchstone(saved(text, name), 2.4e9)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_loaded(tmp_path, protocol):
    (tmp_path / "a.s4p").write_bytes(pickle.dumps(Trap(tmp_path / "ran"), protocol))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s4p", 2.4e9)
    assert not (tmp_path / "ran").exists()


@pytest.mark.skipif(not SHARED.exists(), reason="the solver samples are absent")
@pytest.mark.parametrize(
    "name", ["cst_4port.s4p", "cst_6port_v2.ts", "hfss15_32port.s32p", "hfss2019_22port.s22p"]
)
def test_real_exports_match_scikit_rf_reading_the_whole_file(name):
    from skrf import Network
    from skrf.io.touchstone import Touchstone

    whole = Touchstone(SHARED / "formats" / name)
    expected = Network(f=whole.f, s=whole.s, z0=whole.z0, s_def=whole.s_def or "power")
    network = read_touchstone(SHARED / "formats" / name, whole.f[-2])
    assert network.z == pytest.approx(expected.z[-2], rel=1e-6, abs=1e-9)
