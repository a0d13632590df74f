"""Builds, cables, coupling and people, as a bench's meter and its score see them."""

import itertools

import numpy as np
import pytest
from numpy.random import default_rng

import hil
from hil.bench import open_bench, parse_bench
from hil.bench.assembly.twins import make_world, on_channel
from hil.runs.scoring import TrueBench, best_setting
from models.files.antenna_file import load_antenna, save_antenna
from models.network import Network
from models.switches import IDEAL_SWITCHES
from models.wire_grid import WireGrid
from models.workshop import Builds
from sims.cables import with_cables
from sims.clock import VirtualClock
from sims.radio import TransmitState
from sims.scenario import CablesTable

pytest.importorskip("PyNEC")

GRID = WireGrid(2, 2)
QUIET = "meter = { noise = 0, offset = 0, resolution = 1e-12 }\nsettling_time = 0\n"
QUIET += "transmitter = { noise = 0, leakage = -200, compression = 100 }\n"
PEOPLE = 'people = { level = "-10 dB", coherence_time = "2 s" }\n'
STILL = 'workmanship = "rough"\ntx_spacing = 0.21\ncables = { leakage = -40, common_mode = -45 }\n'
LOADS = {
    "switch": ("switches", 3, ""),
    "states": ("switches", 6, '[switches]\nstates = ["2+6j", "2+300j", "2-400j", "-1300j"]'),
    "bias": (
        "varactors",
        3,
        '[varactors]\nmin_bias = 0\nmax_bias = 8\njunction_capacitance = "1.2 pF"\n'
        "junction_potential = 0.7\ngrading = 1.3\n"
        'series_resistance = 2\npackage_inductance = "20 nH"',
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    for name, builds, hertz in [
        ("drawn", Builds(GRID), [2.4e9]),
        ("band", Builds(GRID), [2.3e9, 2.4e9, 2.5e9]),
        ("other", Builds(WireGrid(2, 2, pitch=0.12)), [2.4e9]),
        ("good", Builds(GRID, "good"), [2.4e9]),
        *((name, Builds(GRID, None, (0, 0), 0.21), [2.4e9]) for name in ("pair", "cut")),
    ]:
        save_antenna(builds.solve(hertz, sphere=name != "cut"), folder / f"{name}.npz")
    return folder


@pytest.fixture
def bench(folder):
    """Each letter of `tx` and `rx` is an antenna: Pixel, with three ports, or Fixed."""

    def make(truth="", tx="PP", rx="F", load="switch", antenna="drawn", top=""):
        key, each, table = LOADS[load]
        pins = (f'{key} = "board:{n}-{n + each - 1}"' for n in range(0, 36, each))
        lines = [
            f"frequency = \"2.4 GHz\"\n{top}\n{table}\n[antenna]\nfile = '{folder / antenna}.npz'",
            '[limits]\nmax_tx_gain = "-10 dB"\n[instruments]',
            *(f'{name} = {{ driver = "sim" }}' for name in ("radio", "board", "meter")),
        ]
        for m, kind in enumerate(tx):
            lines += [f'[[tx]]\nradio = "radio"\nchannel = {m}', next(pins) * (kind == "P")]
        for n, kind in enumerate(rx):
            lines += ['[[rx]]\nmeter = "meter"', next(pins) * (kind == "P")]
            lines += [f"channel = {101 + n}"] * (len(rx) > 1 and not top)
        lines += ['[simulation]\nreceived_power = "0 dBm"', QUIET + truth]
        return parse_bench("\n".join(lines), folder)

    return make


def truth(spec, seed=0):
    return TrueBench(spec, seed).truth


def test_each_antenna_is_its_own_build_and_stays_so_in_another_room(bench):
    spec = bench('workmanship = "good"', rx="P")
    here, there, other = truth(spec), truth(on_channel(spec, 5)), truth(spec, 1)
    assert len({m.z[0, 0] for t in (here, other) for m in (*t.link.tx, *t.link.rx)}) == 6
    assert here.link.tx == there.link.tx and not np.allclose(here.channel, there.channel)
    far = truth(bench('workmanship = "good"\ntx_spacing = 8', rx="P"))
    assert far.link.tx[1].z.imag == pytest.approx(here.link.tx[1].z.imag, abs=0.01)
    # So long a row has lobes as fine as the grid over which its radiated power is summed.
    assert far.link.tx[1].z.real == pytest.approx(here.link.tx[1].z.real, abs=0.2)


def test_files_stand_for_the_antennas_in_order(bench, folder):
    link = truth(bench('builds = ["drawn.npz", "good.npz", "other.npz"]', rx="FP")).link
    for model, name in zip((*link.tx, link.rx[1]), ("drawn", "good", "other"), strict=True):
        assert np.array_equal(model.z, load_antenna(folder / f"{name}.npz").passive_z)
    filed, solved = truth(bench('tx_array = "pair.npz"')), truth(bench("tx_spacing = 0.21"))
    assert filed.arrays[0, 1].z == pytest.approx(solved.arrays[0, 1].z)


@pytest.mark.parametrize("z_in", [50, 10 - 80j])
def test_leakage_follows_the_source_and_the_common_mode_the_feeds_voltage(z_in):
    cables, member = CablesTable(leakage=-40, common_mode=-60), (IDEAL_SWITCHES, 0, default_rng(0))
    fixed = Network(*with_cables(cables, np.array([[z_in + 0j]]), np.zeros((0, 1)), [member]))
    reflected = (z_in - 50) / (z_in + 50)
    assert fixed.vector("") == pytest.approx([0.001 * (1 + reflected), 0.01], rel=1e-3)


@pytest.mark.parametrize(
    "wires", ["", "cables = { leakage = -3, common_mode = -3, bias_lines = -3 }"]
)
@pytest.mark.parametrize(
    "room", ["", 'workmanship = "rough"', 'workmanship = "rough"\ntx_spacing = 0.21']
)
def test_no_currents_radiate_more_than_the_sources_give(bench, room, wires):
    spec = bench(f'environment = "sphere"\n{room}\n{wires}')
    for seed in range(2):
        true = truth(spec, seed)
        for network in true.arrays.values() or true.link.tx:
            radiated = network.modes.conj().T @ network.modes / 200
            lost = np.linalg.eigvalsh((network.z + network.z.conj().T) / 2 - radiated)
            assert lost.min() > -1e-6 and network.z == pytest.approx(network.z.T)


def test_bias_lines_radiate_at_their_level_and_not_as_any_wave_at_the_feed(bench):
    model = truth(bench("cables.bias_lines = -30", tx="P")).link.tx[0]
    coders = np.array(list(itertools.product((0, 1), repeat=3)), dtype=np.uint8)
    lines = model.vectors(coders)[:, -2:]
    assert 10 * np.log10(np.mean(np.sum(np.abs(lines) ** 2, axis=1))) == pytest.approx(-30, abs=2)
    at_feed = np.array([model.z[0], np.eye(4)[0]])
    assert np.linalg.matrix_rank(np.vstack([at_feed, model.modes[-2:]])) == 4


@pytest.mark.parametrize("kind", ["rayleigh", "rician"])
def test_cables_add_one_field_whatever_the_coder_and_take_its_power_from_the_rest(bench, kind):
    lines = f'channel.kind = "{kind}"\n'
    plain, leaky = (truth(bench(lines + more, tx="P")) for more in ("", "cables.leakage = -15"))
    assert leaky.channel[:1, :-1] == pytest.approx(plain.channel)
    for coder in ("000", "101"):
        *own, cable = leaky.link.tx[0].vector(coder)
        assert own == pytest.approx(plain.link.tx[0].vector(coder) * np.sqrt(1 - 10**-1.5))
        assert cable == pytest.approx(10 ** (-15 / 20))


def test_people_have_their_level_and_time_scale(bench):
    clock, fields = VirtualClock(), []
    world = make_world(bench(PEOPLE, tx="F", rx="F" * 6), 0, clock)
    world.set_transmit_state("radio", 0, TransmitState(-10, 1, oscillator_on=True))
    for _ in range(100):
        fields.append(world.carriers()[:, 0])
        clock.sleep(1)
    steady = world.truth(-10, [0], range(6))
    added = np.array(fields) / np.sqrt(steady.power_w) - steady.channel[:, 0]
    power = np.mean(np.abs(added) ** 2)
    assert power == pytest.approx(0.1, rel=0.25)
    assert np.mean(added[2:] * added[:-2].conj()).real / power == pytest.approx(0.5, abs=0.12)


def test_the_meter_sees_people_and_the_score_does_not(bench):
    setting, spec = hil.Setting(["010", "001"], [""]), bench(STILL + PEOPLE)
    with open_bench(spec) as opened:
        first, second = (opened.measure(setting).volts for _ in range(2))
    assert first != second
    early, late, empty = TrueBench(spec, 0), TrueBench(spec, 0, 60), TrueBench(bench(STILL), 0)
    assert early == late and late.power_w(setting) == empty.power_w(setting)


@pytest.mark.parametrize("load", LOADS)
def test_the_meter_reads_the_whole_network_with_any_load(bench, load):
    spec = bench(STILL + 'parts = "unknown"\ndac.resolution = 1e-9', load=load)
    true, coders = truth(spec), ["010", "100"]
    array = true.arrays[0, 1]
    vectors = array.feed_vectors(
        [z.impedances(c, 3) for z, c in zip(array.loads, coders, strict=True)]
    )
    h = true.link.antenna_channel(true.channel, vectors, [true.link.rx[0].vector("")])
    setting = hil.Setting(coders, [""], [0.6, 0.8j])
    with open_bench(spec) as opened:
        opened.settling_s = 0.1
        (volts,) = opened.measure(setting).volts
    expected_w = true.link.rectified_w(
        true.power_w * true.link.power_gains(h, np.array([0.6, 0.8j]))
    )
    assert true.link.load_power_w([volts]) == pytest.approx(expected_w, rel=3e-3, abs=0)
    assert true.link.dc_power_w(true.channel, setting, true.power_w) != pytest.approx(
        expected_w, rel=0.01, abs=0
    )


def test_a_served_room_reads_as_it_does_in_process(bench, serve):
    spec, setting, volts = bench(STILL), hil.Setting(["010", "001"], [""]), []
    for one in (spec, hil.load_bench(serve(spec.text).path)):
        with open_bench(one) as opened:
            volts += opened.measure(setting).volts
    assert volts[1] == pytest.approx(volts[0], rel=0.01) and volts[0] > 1e-5


def test_an_antenna_that_is_left_out_scatters_as_its_wiring_parks_it(bench):
    spec = bench(STILL + 'switches.inverted = ["board:3-5"]').derive(tx=[0])
    true, setting = TrueBench(spec, 0), hil.Setting(["000"], [""])
    linear_w = true.truth.link.dc_power_w(true.truth.channel, setting, true.truth.power_w)
    assert (
        true.power_w(setting) == pytest.approx(linear_w, rel=1e-3, abs=0) and not true.truth.arrays
    )


@pytest.mark.parametrize(
    ("tx", "rx", "top"), [("PP", "F", ""), ("F", "PP", ""), ("F", "PP", 'combining = "rf"')]
)
def test_the_optimum_is_the_best_of_all_coupled_coders(bench, tx, rx, top):
    side = "tx" if tx == "PP" else "rx"
    true = TrueBench(bench(STILL.replace("tx_", f"{side}_"), tx, rx, top=top), 2)
    (array,), link, best_w = true.truth.arrays.values(), true.truth.link, 0.0
    fixed = [(link.rx if side == "tx" else link.tx)[0].vector("")]
    for bits in itertools.product([0, 1], repeat=6):
        pair = array.feed_vectors(
            [z.loads(b) for z, b in zip(array.loads, np.reshape(bits, (2, 3)), strict=True)]
        )
        h = link.antenna_channel(
            true.truth.channel, *((pair, fixed) if side == "tx" else (fixed, pair))
        )
        gains = np.linalg.norm(link.combiner() @ h, axis=1) ** 2
        best_w = max(best_w, link.rectified_w(true.truth.power_w * gains))
    found = best_setting(true, np.random.default_rng(0))
    assert true.power_w(found) == pytest.approx(best_w, rel=5e-3, abs=0)


def test_builds_and_rows_follow_the_carrier_and_files_that_cannot_are_refused(bench):
    spec = bench("tx_spacing = 0.21", antenna="band").derive(frequency_hz=2.45e9)
    direct = Builds(GRID, None, (0, 0), 0.21).solve([2.45e9])
    assert truth(spec).arrays[0, 1].z == pytest.approx(direct.passive_z, rel=2e-3, abs=0.02)
    with pytest.raises(hil.InputError, match=r"simulation\.tx_array: .* same frequencies"):
        truth(bench('tx_array = "pair.npz"', antenna="band").derive(frequency_hz=2.45e9))


@pytest.mark.parametrize(
    ("lines", "more", "cause"),
    [
        ('builds = ["good.npz"]', {}, "builds: give one file .* tx0, tx1"),
        ('builds = ["good.npz", "pair.npz"]', {}, "8 ports, and needs 4 to stand for tx1"),
        ('tx_array = "good.npz"', {}, "tx_array: .* needs 8"),
        ('tx_array = "cut.npz"\nenvironment = "sphere"', {}, "azimuth cut"),
        ('tx_array = "pair.npz"\ntx_spacing = 1', {}, "keep one"),
        ('antenna = "good.npz"\nworkmanship = "good"', {}, "keep one"),
        ("rx_spacing = 1", {}, "rx_spacing: this needs two or more"),
        ("tx_spacing = 0.1", {}, "tx_spacing: .* wavelengths apart"),
        ('tx_spacing = 1\nturntable = "tx1"', {}, "cannot turn alone"),
        ('workmanship = "good"', {"antenna": "other"}, "workmanship: .* as builds"),
        ('cables.leakage = "15 dB"', {}, "leakage"),
        ("people.coherence_time = 1", {}, "needs a level"),
    ],
)
def test_a_room_that_cannot_be_is_refused_by_its_key(bench, lines, more, cause):
    with pytest.raises(hil.InputError, match=cause):
        truth(bench(lines, **more))


def test_the_command_builds_a_row_from_its_seeds(cli, tmp_path):
    words = "antenna build -o row.npz --columns 2 --workmanship good --seed 3 --spacing 0.3"
    made = cli(*words.split(), "--count", 3, "--json").json
    assert (made["antennas"], made["switches"], made["workmanship"]) == (3, 3, "good")
    row = Builds(GRID, "good", (3, 4, 5), 0.3).solve([2.4e9], sphere=False)
    assert load_antenna(tmp_path / "row.npz").z == pytest.approx(row.z)
    for option in ("--seed", "--count"):
        refused = cli("antenna", "build", "-o", "row.npz", option, 2)
        assert refused.status == 2 and option in refused.err
