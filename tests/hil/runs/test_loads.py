import numpy as np
import pytest
import xarray
from scipy.io import loadmat

import hil

pytestmark = pytest.mark.usefixtures("unscored")


def test_a_result_and_every_export_give_states_biases_and_reactances(
    cli, loaded_bench, store, unplotted
):
    result = cli("run", loaded_bench, "--strategy", "random", "--budget", 30, "--json").json
    (states, no_states), (no_biases, biases_v) = result["tx_states"], result["tx_biases_v"]
    assert (no_states, no_biases, result["rx_states"]) == ([], [], [[]])
    assert "".join(map(str, states)) == result["tx_coders"][0]
    omega, farads = 2 * np.pi * 2.4e9, 1.2e-12 / (1 + np.array(biases_v) / 0.7) ** 1.3
    assert result["tx_reactances"][1] == pytest.approx(
        omega * 10.3e-9 - 1 / (omega * farads), abs=0.1
    )
    assert cli("runs", "show", "--json").json["tx_biases_v"] == result["tx_biases_v"]
    assert f"biases {biases_v[0]:.2f} " in cli("runs", "show").out
    assert "reactances" in hil.write_report(store=store).read_text()
    for name in ("a.csv", "a.mat", "a.nc"):
        hil.export_run("last", name, store=store)
    data = hil.load_run("last", store)
    with xarray.open_dataset("a.nc") as dataset:
        for arrays in (data.loads, loadmat("a.mat"), dataset):
            assert np.asarray(arrays["tx0_states"])[-1].tolist() == states
            assert np.asarray(arrays["tx1_biases_v"])[-1].tolist() == biases_v
    again = hil.measure(loaded_bench, "a.csv", store=store)
    np.testing.assert_array_equal(again.tx_coders, data.tx_coders)


def test_a_strategy_is_told_once_which_antennas_the_papers_search_cannot_take(loaded_bench, store):
    def search(trial):
        for _ in range(2):
            trial.measure(trial.optimize(np.ones(trial.channel_shape), method="paper"))

    result = hil.run(loaded_bench, strategy=search, budget=30, store=store)
    (warning,) = [text for text in result.warnings if "SEBO" in text]
    assert "TX 0 has loads of 4 states and TX 1 has varactors" in warning


@pytest.mark.parametrize("strategy", ["sebo", "surrogate"])
def test_a_search_without_a_model_climbs_through_all_states_and_resumes(
    loaded_bench, store, cut_at, strategy
):
    with pytest.raises(KeyboardInterrupt):
        hil.run(loaded_bench, strategy=strategy, budget=250, store=store, on_event=cut_at(60))
    result = hil.resume_run(store=store)
    assert hil.replay_run(store=store).reproduced
    assert set(hil.load_run("last", store).loads["tx0_states"].ravel()) == {0, 1, 2, 3}
    assert result.gain_db > 1


def test_a_users_strategy_gives_arrays_of_states_and_volts_within_the_limits(loaded_bench, store):
    def search(trial):
        assert trial.tx_controls == (("states", 0, 3), ("bias", 0.5, 8.0))
        reading = trial.measure(hil.Setting([np.arange(12) % 4, np.linspace(0.5, 6, 12)], []))
        assert reading.setting.tx_coders[1].startswith("0.5 1 1.5 ")
        trial.measure(hil.Setting([np.zeros(12), np.zeros(12)], []))

    with pytest.raises(hil.StrategyError, match=r"tx_coders\[1\]: port 0: a bias of 0 V"):
        hil.run(loaded_bench, strategy=search, store=store)


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ("012301230123;" + " 1,5" * 12, None),
        (f"{[0, 1, 2, 3] * 3};{[1.5] * 12}", None),
        ("0,1,2,3,0,1,2,3,0,1,2,3;" + ",".join(["1.5"] * 12), None),
        ("12301230123;" + " 1" * 12, "column tx0_states: the coder has 11 states"),
        ("1,23E+10;" + " 1" * 12, "column tx0_states: .*lost digits"),
        ("012301230123;" + " 9" * 12, "row 2, column TX1 biases .V.: port 0: a bias of 9 V"),
    ],
)
def test_a_file_of_settings_holds_states_and_biases(loaded_bench, store, row, named):
    path = loaded_bench.with_name("in.csv")
    path.write_text(f"tx0_states;TX1 biases (V)\n{row}\n")
    if named:
        with pytest.raises(hil.InputError, match=named):
            hil.measure(loaded_bench, path, store=store)
    else:
        loads = hil.measure(loaded_bench, path, store=store).loads
        assert loads["tx0_states"].tolist() == [[0, 1, 2, 3] * 3]
        assert loads["tx1_biases_v"].tolist() == [[1.5] * 12]


def test_a_run_does_not_go_on_with_other_loads(loaded_bench, store, cut_at):
    with pytest.raises(KeyboardInterrupt):
        hil.run(loaded_bench, strategy="random", store=store, on_event=cut_at(12))
    text = loaded_bench.read_text().replace('"board:0-23"', '"board:0-11"\non = "1"')
    loaded_bench.write_text(text)
    with pytest.raises(hil.InputError, match="other antennas, switches"):
        hil.resume_run(store=store, accept_changes=True)


@pytest.mark.parametrize(("coding", "kind"), [("states", "states"), ("continuous", "bias")])
def test_init_writes_the_demos_bench_for_each_coding(cli, coding, kind):
    assert cli("init", "--coding", coding).status == 0
    link = hil.load_bench("bench.toml").link
    assert link.tx == hil.demo_bench(coding).link.tx
    assert {model.switches.kind for model in link.tx + link.rx} == {kind}
    assert "continuous" in cli("demo", "--coding", "continous").err
