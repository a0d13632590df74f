import numpy as np
import pytest
import skrf

from hil.runs.store.link_file import link_from_bytes, link_to_bytes
from models.errors import InputError
from models.link import Link
from models.loads import StateLoad
from models.network import fixed_antenna
from models.rectifier import Diode
from models.scattering import WaveNetwork, reflection
from models.setting import Setting, coder_text
from models.switches import Switches
from models.varactor import Junction, Varactor, bias_load

PART = Varactor(Junction(2.4e-12, 0.7, 0.8), series_ohm=2.0, package_h=1.5e-9, package_f=5e-14)
VARACTOR = bias_load(lambda biases_v: PART.impedance(biases_v, 2.4e9), 0.25, 8.0)
FOUR = StateLoad(np.array([2 + 6j, 2 - 100j, -1300j, 2 - 400j]))
MANY = StateLoad(2 - 20j * np.arange(32))
LOADS = [Switches(2 + 6j, -1300j), FOUR, MANY, VARACTOR]


def test_the_varactors_circuit_is_that_which_scikit_rf_builds():
    media = skrf.media.DefinedGammaZ0(skrf.Frequency(2.4, 2.4, 1, "GHz"))
    junction_f = 2.4e-12 / (1 + 3.0 / 0.7) ** 0.8
    circuit = media.inductor(1.5e-9) ** media.shunt_capacitor(5e-14) ** media.resistor(2.0)
    circuit = circuit ** media.capacitor(junction_f) ** media.short()
    assert VARACTOR.at(np.array([3.0]))[0] == pytest.approx(circuit.z[0, 0, 0], rel=1e-4)


def test_the_grid_spans_the_limits_in_even_steps_of_reflection():
    steps = np.abs(np.diff(reflection(VARACTOR.z)))
    assert VARACTOR.biases_v[[0, -1]].tolist() == [0.25, 8.0]
    assert steps.max() < 1.3 * np.median(steps) < 0.02


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("ports", [1, 7])
def test_states_survive_their_text_and_a_stored_link_and_both_solves_agree(cut_down, load, ports):
    model, rng = cut_down(ports, switches=load), np.random.default_rng(ports)
    link = link_from_bytes(link_to_bytes(Link((model,), (fixed_antenna(),), (Diode(),))))
    assert link.tx == (model,)
    states = model.random_states(rng, 30)
    coders = [model.coder(row) for row in states]
    np.testing.assert_array_equal([model.states(coder) for coder in coders], states)
    for coder in coders:
        typed = Setting([load.controls(coder, ports)], [])
        assert link.checked(typed).tx_coders == (coder,)
    dense = [model.vector(coder) for coder in coders]
    np.testing.assert_allclose(WaveNetwork(model).vectors(states), dense, atol=1e-9)
    np.testing.assert_allclose(WaveNetwork(model).vectors_of(coders), dense, atol=1e-9)
    assert np.all(load.others(states, rng) != states)


@pytest.mark.parametrize("load", LOADS)
def test_coders_are_as_far_apart_as_their_ports_are(load):
    low, high = (np.full((1, 4), state, np.uint8) for state in (0, load.state_count - 1))
    mixed = np.hstack([low[:, :3], high[:, :1]])
    assert load.distances(low, np.vstack([low, mixed, high])).tolist() == [[0, 0.25, 1]]


def test_an_unused_antenna_is_left_as_open_as_it_goes():
    assert [load.parked for load in LOADS] == [1, 2, 31, len(VARACTOR.z) - 1]


@pytest.mark.parametrize(
    ("load", "values", "named"),
    [
        (FOUR, [0, 4], "port 1 has states 0 to 3, so no state 4"),
        (FOUR, [0.5, 1], "no state 0.5"),
        (FOUR, [0, 1, 2], "3 states but the antenna has 2 ports"),
        (VARACTOR, [1, 8.001], "port 1: a bias of 8.001 V is outside"),
        (VARACTOR, [0, 1], "port 0: a bias of 0 V is outside"),
        (LOADS[0], [0, 2], "only 0"),
    ],
)
def test_a_value_that_the_load_cannot_take_is_refused(load, values, named):
    with pytest.raises(InputError, match=named):
        load.controls(coder_text(values), 2)
    with pytest.raises(InputError):
        load.controls("1 nan", 2)
