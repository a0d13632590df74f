import json

import numpy as np
import pytest

from hil.bench import DEMO_TEXT
from models.files.antenna_file import load_antenna
from models.switches import Switches
from tests.models.formats import exports
from tests.models.formats.exports import E_OC, SHARED, Z, embedded, write

POSITIONS_M = np.random.default_rng(5).uniform(-0.03, 0.03, (6, 3))
REFERENCE = SHARED / "reference/grid5"


@pytest.fixture
def run_import(cli, tmp_path):
    def call(*words, network=None, name="net.s6p"):
        (tmp_path / name).write_text(network or exports.touchstone())
        fixed = "--frequency", "2400MHz", "-o", "out.npz"
        return cli("antenna", "import", name, *words, *fixed)

    return call


def assert_imported(done, order=range(6)):
    assert (done.status, done.err) == (0, "")
    antenna, order = load_antenna("out.npz"), list(order)
    assert antenna.z == pytest.approx(Z[np.ix_(order, order)], rel=1e-6)
    assert np.abs(antenna.e_oc - E_OC[:, 9].reshape(-1, 6)[:, order]).max() < 1e-3
    assert np.abs(antenna.sphere.e_oc - E_OC.reshape(-1, 6)[:, order]).max() < 1e-3


def assert_refused(done, tmp_path, *causes):
    assert done.status == 2
    for cause in causes:
        assert cause in done.err
    assert not list(tmp_path.glob("*.npz"))


def shorted():
    return np.moveaxis(E_OC @ np.linalg.inv(Z), -1, 0)


@pytest.mark.parametrize(
    ("name", "writer", "patterns", "options"),
    [
        ("port_{}.ffs", exports.ffs, embedded(), ""),
        ("é 2/farfield (f=2.4) [{}].TXT", exports.cst_ascii, embedded(), "--drive-power 0,5W"),
        ("5x5_p{}_v1.ffd", exports.ffd, embedded(0.01), "--drive-power 10dBm"),
        ("port{}/far.ffe", exports.ffe, embedded(1), "--drive-power 1"),
        ("p{}.ffe", exports.ffe, shorted(), "--drive-voltage 1V --termination short"),
        ("p{}.ffd", exports.ffd, embedded(0.01), "--drive-voltage 2 --termination 50"),
        ("p{}.ffd", exports.ffd, embedded(1, 100), "--drive-power 1W --termination 0.1k"),
        ("p{}.ffd", exports.ffd, np.moveaxis(E_OC, -1, 0) / 1e3, "--drive-current 1mA"),
        (
            "p{}.txt",
            lambda pattern: exports.cst_ascii(pattern / 3, unit="V/m"),
            embedded(),
            "--drive-power 500mW --distance 3m",
        ),
    ],
    ids=range(9),
)
def test_every_format_and_drive_gives_one_model(
    run_import, tmp_path, name, writer, patterns, options
):
    paths = write(tmp_path, name, [writer(pattern) for pattern in patterns])
    assert_imported(run_import(*reversed(paths), *options.split()))


def test_each_file_may_have_its_own_power_and_origin(run_import, tmp_path):
    texts = [
        exports.ffs(exports.moved(embedded(n + 1)[n], at), power_w=n + 1, origin=exports.rows([at]))
        for n, at in enumerate(POSITIONS_M)
    ]
    assert_imported(run_import(*write(tmp_path, "p{}.ffs", texts)))


def test_openems_takes_a_drive_power_for_each_frequency(run_import, tmp_path):
    for port, pattern in enumerate(embedded(1e-27), 1):
        exports.nf2ff(tmp_path / f"run_{port}/nf2ff.h5", pattern)
    words = ".", "--frequency", "2.3GHz", "--drive-power", "9e-27W"
    network = exports.touchstone({2.3: Z, 2.4: Z})
    assert_refused(run_import(*words, network=network), tmp_path, "once for each --frequency")
    assert run_import(*words, "--drive-power", "1e-27W", network=network).err == ""


def test_one_feko_file_may_hold_all_ports(run_import, tmp_path):
    blocks = [
        exports.ffe(exports.moved(pattern, at), name=f"Port{n}", origin=tuple(at.tolist()))
        for n, (pattern, at) in enumerate(zip(shorted(), POSITIONS_M, strict=True), 1)
    ]
    (tmp_path / "all.ffe").write_text("".join(reversed(blocks)))
    assert_imported(run_import("all.ffe", "--drive-voltage", "1", "--termination", "short"))


@pytest.mark.parametrize("given", ["hfss/exportelement.txt", "hfss", "hfss/*.ffd", "hfss/*"])
@pytest.mark.parametrize("order", [range(6), [2, 0, 1, 5, 4, 3]], ids=["numbers", "port names"])
def test_hfss_index_gives_positions_and_names(run_import, tmp_path, given, order):
    texts = [exports.ffd(exports.moved(embedded(1)[n], POSITIONS_M[n])) for n in order]
    write(tmp_path, "hfss/exportelement_{}.ffd", texts)
    index = "Source Name   File Name   X   Y   Z\n"
    for row, n in enumerate(order, 1):
        index += f"gap {'abcdef'[n]}:1 exportelement_{row} {exports.rows([POSITIONS_M[n]])}"
    (tmp_path / "hfss/exportelement.txt").write_text(index)
    names = "".join(f"! Port[{n}] = gap {letter}\n" for n, letter in enumerate("abcdef", 1))
    network = ("" if order == range(6) else names) + exports.touchstone()
    assert_imported(run_import(given, "--drive-power", "1W", network=network))


@pytest.mark.parametrize("index", ["", "Source Na", "Source Name File Name X Y Z\n\0\0"])
def test_a_damaged_hfss_index_is_not_passed_over(run_import, tmp_path, index):
    write(tmp_path, "hfss/exportelement_{}.ffd", [exports.ffd(p) for p in embedded(1)])
    (tmp_path / "hfss/exportelement.txt").write_text(index)
    assert_refused(run_import("hfss", "--drive-power", "1W"), tmp_path, "exportelement.txt")


@pytest.mark.parametrize("ends", [50.0, np.array([50, 75, 100, 30, 75, 200.0])], ids=["50", "own"])
def test_energy_balance_shows_whether_the_network_was_renormalised(run_import, tmp_path, ends):
    network = exports.touchstone(version=2, references=np.array([50, 75, 100, 30, 75, 200.0]))
    paths = write(tmp_path, "p{}.ffs", [exports.ffs(p) for p in embedded(0.5, ends)])
    assert_imported(run_import(*paths, network=network, name="net.ts"))


def test_termination_is_asked_for_where_the_balance_cannot_tell(run_import, tmp_path):
    lossy = Z + 10 * np.eye(6)
    paths = write(tmp_path, "p{}.ffs", [exports.ffs(p) for p in embedded(0.5, 60, lossy)])
    network = exports.touchstone({2.4: lossy}, references=60.0)
    assert_refused(run_import(*paths, network=network), tmp_path, "--termination reference")
    assert run_import(*paths, "--termination", "reference", network=network).status == 0
    assert np.abs(load_antenna("out.npz").sphere.e_oc - E_OC.reshape(-1, 6)).max() < 1e-3


def test_any_port_can_be_the_feed_and_the_mapping_is_shown(run_import, tmp_path):
    write(tmp_path, "p{}.ffs", [exports.ffs(pattern) for pattern in embedded()])
    done = run_import(".", "--feed", "3", "--json")
    assert_imported(done, [2, 0, 1, 3, 4, 5])
    assert [port["switch"] for port in done.json["ports"]] == [0, 1, None, 2, 3, 4]
    row = run_import(".", "--feed", "3").out.splitlines()[4].split()
    assert (row[:3], row[-1]) == (["4", "switch", "2"], "p4.ffs")


def test_names_without_numbers_need_in_order(run_import, tmp_path):
    paths = [tmp_path / f"{name}.ffs" for name in ("feed", "z", "y", "x", "w", "v")]
    for path, pattern in zip(paths, embedded(), strict=True):
        path.write_text(exports.ffs(pattern))
    assert_refused(run_import(*paths), tmp_path, "--in-order")
    assert_imported(run_import(*paths, "--in-order"))


def test_a_cut_alone_imports_with_a_warning(run_import, tmp_path):
    paths = write(tmp_path, "p{}.ffs", [exports.ffs(p, np.array([90])) for p in embedded()])
    assert "cannot confirm the drive level" in run_import(*paths).err
    antenna = load_antenna("out.npz")
    assert antenna.sphere is None
    assert np.abs(antenna.e_oc - E_OC[:, 9].reshape(-1, 6)).max() < 1e-3


def test_fine_spheres_are_thinned_and_their_cut_is_not(run_import, tmp_path):
    theta, phi = np.arange(181), np.arange(0, 360, 5)
    dipole = np.zeros((2, 181, 72), complex)
    dipole[0] = np.sin(np.radians(theta))[:, None] * np.sqrt(1.5 * 376.73 / (2 * np.pi))
    (tmp_path / "a.ffd").write_text(exports.ffd(dipole, theta, phi, frequency=False))
    done = run_import("a.ffd", "--drive-power", "1W", network="#\n2.4 0 0\n", name="a.s1p")
    antenna = load_antenna("out.npz")
    assert (done.err, len(antenna.sphere.theta_deg)) == ("", 37)
    assert antenna.realized_gain("") == pytest.approx(np.full(72, 1.5))


@pytest.mark.parametrize(
    ("patterns", "options", "cause"),
    [
        (embedded(1), "", "does not state the drive level"),
        (embedded(1), "--drive-power 0.5W", "times the accepted power"),
        (embedded(0.5), "--drive-power 1W", "true drive level was lower"),
        (shorted(), "--drive-voltage 1", "needs --termination"),
        (shorted(), "--drive-voltage 1 --termination 50", "termination"),
        (embedded(1)[:5], "--drive-power 1W", "there is none for port 6"),
        (embedded(1)[[0, 1, 2, 3, 4, 5, 0]], "--drive-power 1W", "p7.ffd has no port"),
        (embedded(1)[[0, 3, 2, 1, 4, 5]], "--drive-power 1W", "p4.ffd fit each other's ports"),
        (embedded(1)[[1, 2, 3, 4, 5, 0]], "--drive-power 1W", "shuffled"),
        (embedded(1)[[0, 1, 1, 3, 4, 5]], "--drive-power 1W", "the same pattern"),
        (embedded(1) * np.c_[[1, 1, 0, 1, 1, 1]][..., None, None], "--drive-power 1", "nothing"),
        (embedded(1), "--drive-power 1W --feed 7", "--feed must be from 1 to 6"),
        (embedded(1), "--drive-power 1V", "--drive-power: '1V'"),
    ],
    ids=range(13),
)
def test_mistakes_are_caught_and_write_nothing(run_import, tmp_path, patterns, options, cause):
    paths = write(tmp_path, "p{}.ffd", [exports.ffd(pattern) for pattern in patterns])
    assert_refused(run_import(*paths, *options.split()), tmp_path, cause)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p3.ffs", exports.ffs(embedded()[2], exports.THETA[::3]), "other steps"),
        ("p3.ffs", exports.ffs(embedded()[2], x_axis="0 1 0"), "axes differ"),
        ("p3.ffs", "", "p3.ffs: the file is empty"),
        ("p03.ffs", exports.ffs(embedded()[2]), "both for port 3"),
    ],
    ids=range(4),
)
def test_one_odd_file_is_named(run_import, tmp_path, name, text, cause):
    write(tmp_path, "p{}.ffs", [exports.ffs(pattern) for pattern in embedded()])
    (tmp_path / name).write_text(text)
    assert_refused(run_import("."), tmp_path, name, cause)


def test_what_files_and_names_state_must_agree_with_the_options(run_import, tmp_path):
    paths = write(tmp_path, "p{}.ffs", [exports.ffs(p, accepted_w=0.4) for p in embedded()])
    assert_refused(run_import(*paths, "--drive-power", "1W"), tmp_path, "a drive of 500 mW")
    texts = [exports.cst_ascii(pattern) for pattern in embedded()]
    others = write(tmp_path, "farfield (f=2.45) [{}].txt", texts)
    assert_refused(run_import(*others, "--drive-power", "0.5"), tmp_path, "f=2.45")
    assert "states 0.4 W accepted" in run_import(*paths).err


@pytest.mark.parametrize(
    ("z", "cause"), [(np.triu(Z), "not reciprocal"), (Z - 8 * np.eye(6), "not passive")]
)
def test_unphysical_network_needs_force(run_import, tmp_path, z, cause):
    paths = write(tmp_path, "p{}.ffs", [exports.ffs(pattern) for pattern in embedded()])
    network = exports.touchstone({2.4: z}, "Z")
    assert_refused(run_import(*paths, network=network), tmp_path, "net.s6p", cause)
    forced = run_import(*paths, "--force", network=network)
    assert (forced.status, cause in forced.err) == (0, True)


def test_inspect_describes_each_kind_of_file(cli, tmp_path):
    (tmp_path / "a.s6p").write_text(exports.touchstone({1: Z, 2.4: Z}))
    (tmp_path / "a.ffs").write_text(exports.ffs(embedded()[0]))
    network = cli("antenna", "inspect", "a.s6p", "--json").json
    pattern = cli("antenna", "inspect", "a.ffs", "--json").json["patterns"][1]
    accepted_w = 0.5 * (1 - np.sum(np.abs(exports.scattering(Z)[:, 0]) ** 2))
    assert (network["ports"], network["frequencies_hz"]) == (6, [1e9, 2.4e9])
    assert pattern["radiated_w"] == pytest.approx(accepted_w, rel=0.02)
    assert "driven with 500 mW" in cli("antenna", "inspect", "a.ffs").out


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference antenna is absent")
def test_reference_set_matches_its_direct_solves(cli):
    files = REFERENCE / "grid5.s40p", *sorted(REFERENCE.glob("*.ffs"))
    done = cli("antenna", "import", *files, "--frequency", "2.4e9", "-o", "out.npz", "--json")
    assert (done.err, done.json["n_eff"], done.json["n_eff_sphere"]) == ("", 7, 11)
    antenna, errors = load_antenna("out.npz"), []
    for solve in json.loads((REFERENCE / "direct_solves.json").read_text()):
        state = solve["coder"], Switches(complex(*solve["z_on"]), complex(*solve["z_off"]))
        errors.append(abs(antenna.z_in(*state) / complex(*solve["z_in"]) - 1))
        errors.extend(abs(antenna.realized_gain(*state)[::6] / solve["realized_gain"] - 1))
    assert max(errors) < 0.005, max(errors)


@pytest.mark.usefixtures("hasty")
def test_simulated_bench_runs_on_an_imported_antenna(cli, run_import, tmp_path):
    run_import(*write(tmp_path, "p{}.ffs", [exports.ffs(pattern) for pattern in embedded()]))
    text = DEMO_TEXT.replace('# file = "antenna.npz"', 'file = "out.npz"')
    (tmp_path / "bench.toml").write_text(text.replace(":0-38", ":0-4").replace(":39-77", ":5-9"))
    result = cli("run", "bench.toml", "--budget", "150", "--seed", "1", "--json").json
    assert [len(coder) for coder in result["tx_coders"] + result["rx_coders"]] == [5, 5, 5]
    assert result["p_dc_w"] > 0.7 * result["optimum_p_dc_w"]
