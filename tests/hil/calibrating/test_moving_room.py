"""People who move during a calibration are not taken for a fault of the bench."""

from unittest import mock

import numpy as np
import pytest

import hil
from hil.bench.model import bench_model
from models.rectifier import Diode

TRUE = Diode(saturation_a=2.5e-6)


@pytest.fixture
def calibrate(bench_text, tmp_path, store):
    def call(seed, *truth):
        path = tmp_path / "bench.toml"
        text = bench_text("rectifier.saturation_current = 2.5e-6", *truth, tx="FF", power_dbm=-5)
        path.write_text(text, encoding="utf-8")
        with mock.patch("calibration.files.plots.plot_png", return_value=b""):
            return hil.calibrate(path, seed=seed, store=store), hil.load_bench(path)

    return call


def bend(curve, volts):
    return np.std(np.log(curve.rf_power_w(volts) / TRUE.rf_power_w(volts)))


@pytest.mark.parametrize(
    "seed, level_db, time_s", [(100, -20, 1.5), (101, -15, 1.5), (102, -15, 8)]
)
def test_drift_is_not_taken_for_the_transmitter_or_the_rectifier(calibrate, seed, level_db, time_s):
    people = f"people = {{ level = {level_db}, coherence_time = {time_s} }}"
    found, spec = calibrate(seed, people, "transmitter.leakage = -80")
    transmitter, (rectifier,) = (
        found.results["transmitter"],
        found.results["rectifier"]["rectifiers"],
    )
    assert [(c["one_db_gain_db"], c["leakage_db"]) for c in transmitter["channels"]] == [
        (None,) * 2
    ] * 2
    assert transmitter["channels"][1]["visibility"] == pytest.approx(1, abs=0.15)
    assert transmitter["settling"]["settling_s"] < 0.01
    assert rectifier["drift"] > 0.005
    volts = np.array(rectifier["sweep"]["volts"])
    assert bend(bench_model(spec).link.rectifiers[0], volts) < bend(spec.diodes[0], volts) / 2


def test_real_compression_is_still_found(calibrate):
    people = "people = { level = -20, coherence_time = 1.5 }"
    found, _ = calibrate(100, people, "transmitter.compression = -11")
    assert any("compresses by 1 dB" in warning for warning in found.warnings)
