"""`tx_array` and `rx_array` under [antenna]: an array that its user solved as one network."""

import numpy as np
import pytest

import hil
from calibration.antenna.antenna_fit import Correction
from hil.bench import open_bench, parse_bench
from hil.runs.scoring import truth_of
from hil.runs.store import Store
from hil.runs.stored_model import stored_bench
from hil.strategies import model_review
from models.files.antenna_file import load_antenna
from models.passivity import passive

CODERS = ("010011010010", "110100001011")


@pytest.fixture
def with_array(bench_text, coupled_pair, small_antenna, tmp_path):
    coupled_pair(tmp_path / "pair.npz", load_antenna(small_antenna).z)
    pair = dict(np.load(tmp_path / "pair.npz"))
    np.savez(tmp_path / "pair.npz", **pair | {"z": passive(pair["z"])})  # as the truth will be

    def make(end, *truth, change=("", ""), **layout):
        text = bench_text(*truth, **layout).replace(*change)
        return parse_bench(
            text.replace("[antenna]", f"[antenna]\n{end}_array = 'pair.npz'"), tmp_path
        )

    return make


def true_array(spec):
    with open_bench(spec, 0) as bench:
        return next(iter(truth_of(bench).arrays.values()))


def test_the_link_has_the_arrays_currents_and_so_has_the_simulator(with_array, tmp_path):
    spec, z = with_array("tx", tx="PFP"), load_antenna(tmp_path / "pair.npz").z
    np.testing.assert_allclose(spec.link.subset([0, 2], [0]).tx_array.z, z)
    np.testing.assert_allclose(true_array(spec).z, z)


def test_radios_that_share_no_clock_are_not_coupled(with_array):
    spec = with_array("tx", tx="PP")
    text = spec.text.replace('radio = "radio"\nchannel = 1', 'radio = "other"')
    text = text.replace("[instruments]", '[instruments]\nother = { driver = "sim" }')
    assert parse_bench(text, spec.directory).link.mutual is None


def test_a_receive_antenna_stands_among_parked_neighbours(with_array):
    spec = with_array("rx", tx="F", rx="PP")
    array = true_array(spec)
    parked = [load.impedances("1" * 12, 12) for load in array.loads]
    for n, (model, coder) in enumerate(zip(spec.link.rx, CODERS, strict=True)):
        true = array.member(n, parked)
        np.testing.assert_allclose(model.z, true.z, rtol=1e-6)
        whole = spec.rx_antennas[n].pattern_model(all_modes=True)
        gains = [np.linalg.norm(m.vector(coder)) for m in (whole, true)]
        assert gains[0] == pytest.approx(gains[1], rel=1e-3)


@pytest.mark.usefixtures("unscored")
def test_a_run_keeps_the_array(with_array, tmp_path):
    spec = with_array("tx", tx="PP")
    hil.run(spec, strategy="random", budget=20, store=tmp_path / "runs")
    (tmp_path / "pair.npz").unlink()
    with Store(tmp_path / "runs") as store:
        kept = stored_bench(store, store.find("last")).link
    np.testing.assert_array_equal(kept.mutual, spec.link.mutual)
    assert kept.tx == spec.link.tx


@pytest.mark.parametrize(
    "layout, cause",
    [
        ({"tx": "PF"}, "two or more pixel antennas"),
        ({"tx": "PPP"}, "has 26 ports, but .* have 39"),
        ({"tx": "PP", "change": ("channel = 1", "channel = 1\nantenna = 'pair.npz'")}, "keep one"),
    ],
)
def test_an_array_that_does_not_suit_the_tables_is_refused(with_array, layout, cause):
    with pytest.raises(hil.InputError, match=cause):
        with_array("tx", **layout)


def test_wires_that_a_run_finds_swapped_are_swapped_in_the_coupling_too(with_array):
    link = with_array("tx", tx="PP").link
    loads = Correction.none(link.tx[0]).loads
    crossed = Correction(loads.with_wiring(loads.wiring.with_swap(0, 1)))
    mended = model_review._mended(link, {0: crossed}, all_alike=True)
    swapped = (CODERS[0][1::-1] + CODERS[0][2:], CODERS[1])
    np.testing.assert_allclose(mended.coupled_vectors(CODERS), link.coupled_vectors(swapped), 1e-4)
