import numpy as np
import pytest
import skrf

import hil
from hil.bench import open_bench, parse_bench
from hil.bench.commands import controls_for
from hil.optimize.setup import LinkSetup
from hil.runs.scoring import TrueBench, best_setting, truth_of
from hil.runs.store import Store

FOUR = '[switches]\nstates = ["2+6j", "2-100j", "2-400j", "-1300j"]\n'
LIMITS = '[varactors]\nmin_bias = "0.5 V"\nmax_bias = "8 V"\n'
LAW = 'junction_capacitance = "1.2 pF"\njunction_potential = "0.7 V"\ngrading = 1.3\n'
PACKAGE = 'series_resistance = "2 ohm"\npackage_inductance = "10.3 nH"\n'
STATES, BIASED = 'switches = "board:0-23"', 'varactors = "board:0-11"'
QUIET = "meter = { noise = 0, offset = 0, resolution = 1e-12 }\n"
QUIET += "transmitter = { noise = 0, leakage = -200, compression = 100 }\n"


@pytest.fixture
def bench(bench_text, tmp_path):
    """A 1 x 1 bench whose transmit antenna has the loads of `end` and `tables`."""

    def make(end, tables="", truth=""):
        text = bench_text(QUIET + truth).replace('switches = "board:0-11"', end)
        return parse_bench(text + tables, tmp_path)

    return make


def setting(values):
    return hil.Setting([values], [""], [1])


def impedances(spec, values):
    (model,) = spec.link.tx
    return model.switches.impedances(setting(values).tx_coders[0], 12)


def law_ohm(biases_v):
    omega, farads = 2 * np.pi * 2.4e9, 1.2e-12 / (1 + np.asarray(biases_v) / 0.7) ** 1.3
    return 2 + 1j * (omega * 10.3e-9 - 1 / (omega * farads))


def test_each_port_takes_consecutive_pins_least_significant_first_and_high_for_one(bench):
    controls, _ = controls_for(bench(STATES, FOUR), setting([1, 2, 3] + [0] * 8 + [2]))
    assert f"{controls.levels['board']:024b}"[::-1] == "100111" + "00" * 8 + "01"


def test_biases_go_to_their_channels_and_none_passes_the_limits(bench):
    spec = bench('varactors = "board:11-0"', LIMITS + LAW)
    biases_v = np.linspace(0.5, 8, 12).round(3)
    assert controls_for(spec, setting(biases_v))[0].biases_v == {"board": tuple(biases_v[::-1])}
    assert spec.duties["board"].bias_limits_v == ((0.5, 8.0),) * 12
    with open_bench(spec) as opened:
        for wrong_v in (0.499, 8.001, -1):
            with pytest.raises(hil.InputError, match="outside min_bias and max_bias"):
                opened.measure(setting([1.0] * 11 + [wrong_v]))


def test_a_law_its_tables_and_its_touchstone_files_give_one_curve(bench, tmp_path):
    known_v, between_v = np.linspace(0, 8, 33), np.linspace(0.6, 7.9, 12)
    z, farads = law_ohm(known_v), 1.2 / (1 + known_v / 0.7) ** 1.3
    rows = [f"{v};{c}".replace(".", ",") for v, c in zip(known_v, farads, strict=True)]
    (tmp_path / "c.csv").write_text("\n".join(["VR (V);C (pF)", *reversed(rows)]))
    np.savetxt(
        tmp_path / "z.csv",
        np.c_[known_v, z.real, z.imag],
        delimiter=",",
        header="Bias (V),R (ohm),X (ohm)",
    )
    media = skrf.media.DefinedGammaZ0(skrf.Frequency(2.3, 2.5, 3, "GHz"))
    for number, value in enumerate(z):
        media.resistor(value).write_touchstone(tmp_path / f"v{number}.s2p")
    files = ", ".join(f'"{v} V" = "v{n}.s2p"' for n, v in enumerate(known_v))
    for keys in (
        LAW + PACKAGE,
        'table = "c.csv"\n' + PACKAGE,
        'table = "z.csv"',
        f"files = {{ {files} }}",
    ):
        found = impedances(bench(BIASED, LIMITS + keys), between_v)
        np.testing.assert_allclose(found, law_ohm(between_v), atol=0.3)
    spec = bench(STATES, '[switches]\nstates = ["v0.s2p", "1-5j", "v32.s2p", "v3.s2p"]')
    np.testing.assert_allclose(impedances(spec, [0, 1, 2, 3] * 3)[:4], [z[0], 1 - 5j, z[32], z[3]])
    assert tmp_path / "v32.s2p" in spec.files


def write_on_board(folder, **ohms):
    """Each part in series, with 25 degrees of line at each side: 28.935 ps."""
    media = skrf.media.DefinedGammaZ0(skrf.Frequency(2.4, 2.4, 1, "GHz"))
    for name, ohm in ohms.items():
        part = media.line(25, "deg") ** media.resistor(ohm) ** media.line(25, "deg")
        part.write_touchstone(folder / f"{name}.s2p")


def test_a_fixtures_delay_is_removed_wherever_files_are_named(bench, tmp_path):
    write_on_board(tmp_path, a=3 + 3j, b=1 - 400j)
    pins, delay = 'switches = "board:0-11"\n', 'fixture_delay = "28.935 ps"\n'
    states, files = 'states = ["a.s2p", "b.s2p"]\n', 'files = { 1 = "a.s2p", 8 = "b.s2p" }\n'
    diode = LIMITS.replace("0.5", "1") + files
    for spec, values in [
        (bench(pins, f"[switches]\n{states}{delay}", f"switches.{states}"), [0, 1]),
        (bench(pins + delay, f"[switches]\n{states}"), [0, 1]),
        (bench(pins + states, f"[switches]\n{delay}"), [0, 1]),
        (bench(BIASED, diode + delay), [1.0, 8.0]),
        (bench(f"{BIASED}\nvaractor.{delay}", diode), [1.0, 8.0]),
    ]:
        assert impedances(spec, values * 6)[:2] == pytest.approx([3 + 3j, 1 - 400j], abs=0.01)
        assert not spec.warnings
    with pytest.raises(hil.InputError, match=r'switches: .*a\.s2p.*fixture_delay = "28\.9 ps"'):
        bench(pins, f"[switches]\n{states}")


def test_doubts_about_a_file_are_kept_with_a_run_and_given_in_a_study(bench, tmp_path, store):
    write_on_board(tmp_path, a=3 + 3j, b=1 - 400j)
    table = {"states": [str(tmp_path / "a.s2p"), str(tmp_path / "b.s2p")], "fixture_delay": 2e-11}
    text = '[switches]\nstates = ["a.s2p", "b.s2p"]\nfixture_delay = "20 ps"'
    with hil.manual_run(bench('switches = "board:0-11"', text), store=store):
        pass
    with Store(store) as opened:
        logged = opened.database.execute("SELECT text FROM log WHERE kind = 'warning'")
    assert ['"28.9 ps"' in row[0] for row in logged] == [True, True]
    with pytest.warns(UserWarning, match='"28.9 ps"'):
        LinkSetup(switches=table, frequency=2.4e9).pixel_load()


def test_a_bench_that_has_run_is_not_refused_for_its_files(bench_text, tmp_path):
    write_on_board(tmp_path, a=3 + 3j)
    spec = parse_bench(bench_text() + '[switches]\nstates = ["a.s2p", "9"]', tmp_path, lenient=True)
    assert impedances(spec, [0] * 12)[0] == pytest.approx(3.4 + 40.8j, abs=1)
    assert "test board" in spec.warnings[0]


def test_each_antenna_may_have_its_own_kind_of_load(bench_text, tmp_path):
    text = bench_text(tx="PPP", rx="PP").replace('"board:0-11"', '"board:60-83"')
    text = text.replace('"board:12-23"', '"board:12-23"\non = "3j"')
    text = text.replace('"board:24-35"', '"board:24-35"\nstates = ["1", "-900j"]')
    text = text.replace('switches = "board:36-47"', 'varactors = "board:0-11"')
    text = text.replace(
        'switches = "board:48-59"', 'varactors = "board:12-23"\nvaractor.max_bias = 4'
    )
    link = parse_bench(text + FOUR + LIMITS + LAW, tmp_path).link
    loads = [model.switches for model in link.tx + link.rx]
    assert [load.kind for load in loads] == ["states", "switch", "states", "bias", "bias"]
    assert (loads[1].z_on, loads[3].biases_v[-1], loads[4].biases_v[-1]) == (3j, 8, 4)


@pytest.mark.parametrize(
    ("end", "tables", "named"),
    [
        ('switches = "board:0-11"', FOUR, "12 switches of 4 states, which take 24"),
        (STATES, '[switches]\nstates = ["1", "2", "3"]', "switches.states: .*not 3"),
        (STATES, '[switches]\nstates = ["1", "no.s2p"]', "no.s2p: no such file"),
        (STATES, FOUR + 'fixture_delay = "9 ps"', "none is named here"),
        (STATES, FOUR + "fixture_delay = 30", "switches.fixture_delay: .*not 30 s"),
        (STATES, FOUR + 'on = "1"', "either `on` and `off`, or `states`"),
        (STATES + '\nclosed_level = "low"', FOUR, "high for 1"),
        (BIASED, "[varactors]\n" + LAW, "min_bias and max_bias are required"),
        (BIASED, LIMITS.replace("0.5", "-0.5") + LAW, "min_bias"),
        (BIASED, LIMITS.replace("0.5", "9") + LAW, "above min_bias"),
        (BIASED, LIMITS, "in one way"),
        (BIASED, LIMITS + "grading = 1", "needs junction_capacitance and junction_potential"),
        (BIASED, LIMITS + LAW.replace('"1.2 pF"', "1.2"), "junction_capacitance"),
        (BIASED, LIMITS + 'table = "short.csv"', "from 1 to 8 V, which does not cover"),
        (BIASED, LIMITS + 'table = "bare.csv"', "pF"),
        (BIASED, LIMITS + 'table = "twice.csv"', "given twice"),
        ('varactors = "board:0-10"', LIMITS + LAW, "11 channels"),
        ('varactors = "board:0-10, 3"', LIMITS + LAW, "used twice"),
        (f"{BIASED}\n{STATES}", LIMITS + LAW, "either switches or varactors"),
        (BIASED + '\nstates = ["1", "2"]', LIMITS + LAW, "this needs pins"),
    ],
)
def test_a_load_that_cannot_be_is_refused_by_its_key(bench, tmp_path, end, tables, named):
    (tmp_path / "short.csv").write_text("bias,C (pF)\n1,2\n8,1")
    (tmp_path / "bare.csv").write_text("bias,capacitance\n0,2\n8,1")
    (tmp_path / "twice.csv").write_text("bias,C (pF)\n0,2\n0,3\n8,1")
    with pytest.raises(hil.InputError, match=named):
        bench(end, tables)


def measured_and_true(spec, values, **options):
    with open_bench(spec, seed=3) as opened:
        opened.settling_s = 0.1
        while opened.measure(setting(values[::-1])).ramping:
            pass
        truth, (volts,) = truth_of(opened), opened.measure(setting(values), **options).volts
    return (
        volts**2 / 5000,
        truth.link.dc_power_w(truth.channel, setting(values), truth.power_w),
        truth,
    )


@pytest.mark.parametrize(
    ("end", "tables", "values"),
    [(STATES, FOUR, [0, 1, 2, 3] * 3), (BIASED, LIMITS + LAW + PACKAGE, np.linspace(0.5, 6, 12))],
)
def test_unknown_parts_are_off_and_unequal_and_readings_follow_them(bench, end, tables, values):
    spec = bench(end, tables, 'parts = "unknown"')
    measured_w, true_w, truth = measured_and_true(spec, values)
    assert measured_w == pytest.approx(true_w, rel=0.01)
    nominal, true = (link.tx[0].switches.table(12) for link in (spec.link, truth.link))
    ratios = true.real[0] / nominal.real[0]
    assert abs(np.median(ratios) - 1) == pytest.approx(0.1, abs=0.04)
    assert 0.02 < np.std(np.log(ratios)) < 0.09


def test_a_bias_takes_time_comes_in_steps_and_a_dead_channel_stays_at_zero(bench):
    values, tables = np.linspace(0.5, 6, 12), LIMITS + LAW + PACKAGE
    slow = bench(BIASED, tables, 'varactors.settling_time = "50 ms"')
    early_w, true_w, _ = measured_and_true(slow, values, settling_s=0.01)
    assert early_w != pytest.approx(true_w, rel=0.1)
    exact = "dac = { gain_error = 0, offset_error = 0, resolution = 0.5 }"
    coarse_w, _, truth = measured_and_true(bench(BIASED, tables, exact), values + 0.2)
    assert coarse_w == pytest.approx(
        truth.link.dc_power_w(truth.channel, setting(values), truth.power_w), rel=1e-3
    )
    *_, truth = measured_and_true(bench(BIASED, tables, 'varactors.dead = ["board:4"]'), values)
    np.testing.assert_allclose(truth.link.tx[0].switches.table(12)[:, 4], law_ohm(0.0))


@pytest.mark.parametrize(
    ("end", "tables", "truth"),
    [
        (STATES, FOUR, 'switches.inverted = ["board:3"]'),
        (BIASED, LIMITS + LAW + PACKAGE, 'varactors.settling_time = "50 ms"'),
    ],
    ids=["states", "varactors"],
)
def test_the_scores_optimum_is_a_setting_that_delivers_its_power_once_settled(
    bench, end, tables, truth
):
    spec = bench(end, tables, truth)
    true = TrueBench(spec, 0)
    best = best_setting(true, np.random.default_rng(0), 0.1)
    with open_bench(spec) as opened:
        volts = [opened.measure(best, settling_s=1).volts for _ in range(4)][-1]
    assert true.power_w(best) == pytest.approx(spec.link.load_power_w(volts), rel=1e-4, abs=0)
