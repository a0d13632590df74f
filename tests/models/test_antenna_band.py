from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.bench import parse_bench
from hil.bench.assembly.twins import make_world, turned
from models.antenna_band import joined
from models.files.antenna_file import load_antenna, save_antenna
from models.wire_grid import WireGrid
from sims.clock import VirtualClock
from tests.models.formats import exports

pytest.importorskip("PyNEC")

GRID = WireGrid(3, 2)
SOLVED_HZ = (2.2e9, 2.35e9, 2.5e9, 2.65e9)
CODER = "001011"
BENCH = """
frequency = "2.35 GHz"
antenna.file = "{file}"
instruments = {{ radio.driver = "sim", board.driver = "sim", meter.driver = "sim" }}
tx = [{{ radio = "radio" }}]
rx = [{{ meter = "meter", switches = "board:0-5" }}]
[simulation]
{truth}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("band")
    solved = [GRID.solve(at_hz=hertz) for hertz in SOLVED_HZ]
    save_antenna(joined(solved), folder / "band.npz")
    save_antenna(solved[1], folder / "one.npz")
    return folder


def bench(folder, truth="", file="band.npz"):
    return parse_bench(BENCH.format(file=file, truth=truth), folder)


def path_gain(spec, seed=0):
    """The true complex gain from the fixed antenna to the coder."""
    truth = make_world(spec, seed, VirtualClock(0)).truth(-10, [0], [0])
    return truth.link.coded_channel(truth.channel, hil.Setting([""], [CODER], [1])).item()


def test_between_its_frequencies_an_antenna_matches_a_direct_solve(folder):
    antenna, direct = load_antenna(folder / "band.npz"), GRID.solve(at_hz=2.42e9)
    between = antenna.at(2.42e9)
    assert between.z_in(CODER) == pytest.approx(direct.z_in(CODER), rel=2e-3)
    assert between.realized_gain(CODER) == pytest.approx(direct.realized_gain(CODER), rel=0.01)
    assert antenna.z_in(CODER) != pytest.approx(direct.z_in(CODER), rel=0.02)
    assert between.fingerprint == antenna.fingerprint != direct.fingerprint
    assert bench(folder).derive(frequency_hz=2.42e9).link.rx[0].z == pytest.approx(between.z)


def test_nothing_is_interpolated_between_separate_bands(folder):
    low, high = load_antenna(folder / "band.npz").band.solved[:2]
    antenna = joined([replace(low, frequency_hz=0.9e9), high])
    assert [antenna.at(hertz).frequency_hz for hertz in (1e9, 2e9)] == [0.9e9, 2.35e9]


@pytest.mark.parametrize("name", ["again.npz", "again.mat"])
def test_a_file_keeps_every_frequency_along_either_axis(folder, tmp_path, name):
    antenna = load_antenna(folder / "band.npz")
    save_antenna(antenna.at(2.3e9), tmp_path / name)
    again = load_antenna(tmp_path / name)
    assert (again.frequencies_hz, again.frequency_hz) == (SOLVED_HZ, 2.35e9)
    with np.load(folder / "band.npz") as file, np.load(folder / "one.npz") as one:
        stacks = {key: np.moveaxis(file[key][::-1], 0, -1) for key in ("z", "e_oc")}
        assert (file["format_version"], one["format_version"]) == (2, 1)
    np.savez(tmp_path / "last.npz", frequency_hz=SOLVED_HZ[::-1], **stacks)
    assert (
        load_antenna(tmp_path / "last.npz").fingerprint == again.fingerprint == antenna.fingerprint
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency_hz": SOLVED_HZ[:3]}, "each of the 3 values"),
        ({"frequency_hz": [2.2e9, 2.35e9, 2.35e9, 2.6e9]}, "given twice"),
        ({"frequency_hz": [2.2, 2.35e9, 2.5e9, 2.6e9]}, "in hertz"),
        ({"nominal_frequency_hz": 1e9}, "must lie within"),
        ({"basis_share": 99.8}, "at most 1"),
    ],
)
def test_a_bad_file_is_refused(folder, tmp_path, change, message):
    with np.load(folder / "band.npz") as file:
        arrays = {key: file[key] for key in ("z", "e_oc", "frequency_hz")}
    np.savez(tmp_path / "bad.npz", **arrays | change)
    with pytest.raises(hil.InputError, match=message):
        load_antenna(tmp_path / "bad.npz")


def test_the_simulated_channel_is_continuous_and_that_of_one_frequency_at_the_benchs(folder):
    spec = bench(folder, 'channel.coherence_bandwidth = "1000 GHz"')
    gains = np.array(
        [path_gain(spec.derive(frequency_hz=f)) for f in np.arange(2.2e9, 2.65e9, 2e7)]
    )
    assert np.abs(np.diff(np.log(gains / gains[0]), 2)).max() < 0.02
    assert abs(gains[-1] / gains[0] - 1) > 0.2
    assert path_gain(spec) == pytest.approx(path_gain(bench(folder, file="one.npz")), rel=1e-3)


def test_far_from_its_frequencies_an_antenna_is_not_simulated(folder, tmp_path):
    near, far = (bench(folder).derive(frequency_hz=hertz) for hertz in (2.8e9, 3.5e9))
    assert "solved at 2.2 GHz to 2.65 GHz" in near.warnings[0]
    assert path_gain(near)
    with pytest.raises(
        hil.InputError, match=r"cannot be simulated at 3\.5 GHz.*repeat --frequency"
    ):
        hil.run(far, store=tmp_path)


@pytest.mark.parametrize("environment", ["planar", "sphere"])
def test_a_turntable_keeps_the_room_and_all_of_the_antennas_power(folder, environment):
    room = f'environment = "{environment}"\n'
    still, spec = (bench(folder, room + line, "one.npz") for line in ("", 'turntable = "RX 0"'))
    assert path_gain(spec) == pytest.approx(path_gain(still), rel=1e-3)
    assert path_gain(turned(spec, 0.1)) == pytest.approx(path_gain(spec), rel=0.02)
    assert path_gain(turned(spec, 77)) != pytest.approx(path_gain(spec), rel=0.1)
    links = (
        make_world(s, 0, VirtualClock(0)).truth(0, [0], [0]).link for s in (still, turned(spec, 77))
    )
    before, after = (np.linalg.norm(link.rx[0].vector(CODER)) for link in links)
    assert after == pytest.approx(before, rel=1e-3)


def test_build_solves_the_same_wires_at_each_frequency_and_show_lists_them(cli, folder):
    words = "--columns 3 --rows 2 --frequency 2.5GHz --frequency 2.2GHz --drawn-for 2.4GHz"
    built = cli("antenna", "build", *words.split(), "-o", "a.npz", "--json").json
    assert built["frequencies_hz"] == [2.2e9, 2.5e9]
    assert load_antenna("a.npz").at(2.5e9).z == pytest.approx(
        load_antenna(folder / "band.npz").at(2.5e9).z
    )
    shown = cli("antenna", "show", "a.npz", "--frequency", "2.3GHz", "--coder", CODER).out
    assert all(text in shown for text in ("2.3 GHz", "2 frequencies", "Peak gain"))
    assert (
        "holds only 2.2 GHz to 2.5 GHz"
        in cli("antenna", "show", "a.npz", "--frequency", "1GHz").err
    )


def test_import_takes_each_frequencys_patterns_and_never_one_for_both(cli, tmp_path):
    networks = {2.3: exports.Z - 9j * np.eye(6), 2.4: exports.Z}
    (tmp_path / "net.s6p").write_text(exports.touchstone(networks))
    for gigahertz, z in networks.items():
        texts = list(map(exports.cst_ascii, exports.embedded(z=z)))
        exports.write(tmp_path / "both", f"farfield (f={gigahertz}) [{{}}].txt", texts)
    exports.write(tmp_path / "one", "port_{}.txt", texts)
    words = [
        "--frequency",
        "2.4GHz",
        "--frequency",
        "2.3GHz",
        "--drive-power",
        "0.5W",
        "-o",
        "a.npz",
    ]
    assert "same at two" in cli("antenna", "import", "net.s6p", "one", *words, "--force").err
    assert cli("antenna", "import", "net.s6p", "both", *words).status == 0
    for one, z in zip(load_antenna("a.npz").band.solved, networks.values(), strict=True):
        assert one.z == pytest.approx(z, rel=1e-6)
        assert np.abs(one.e_oc - exports.E_OC[:, 9].reshape(-1, 6)).max() < 1e-3
