"""How close `hil calibrate` comes to the simulator's truth, on 2 x 1 benches with unknown parts.

python benchmarks/calibration_accuracy.py [SEEDS] [CASE...]
"""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import hil
from hil.bench import open_bench
from hil.bench.loading import DEMO_TEXT
from hil.bench.model import bench_model
from hil.runs.scoring import truth_of

LEAKAGE_DB, SETTLING_S = -40.0, 0.005
# The received power, and the truth beyond the unknown parts.
CASES = {
    "weak": ("-30 dBm", {}),
    "compressing": ("-20 dBm", {"transmitter.compression": -9.0}),
    "breakdown": ("0 dBm", {"rectifier.breakdown": 1.0, "rectifier.series_resistance": 25.0}),
    "limited": ("5 dBm", {}),
    "slow": ("-30 dBm", {"settling_time": 0.4}),
}


def bench_text(power, truth):
    head = DEMO_TEXT.partition("[simulation]")[0]
    keys = {"received_power": f'"{power}"', "parts": '"unknown"', "transmitter.leakage": LEAKAGE_DB}
    return head + "[simulation]\n" + "".join(f"{k} = {v}\n" for k, v in (keys | truth).items())


def shape_error(model, true, volts):
    """The worst error of the amplitude read from a voltage, once the free scale is taken out."""
    # On the plateau of breakdown no curve can tell the power.
    volts = np.geomspace(min(volts), 0.9 * max(volts), 30)
    return 100 * np.ptp(np.log(model.rf_power_w(volts) / true.rf_power_w(volts))) / 4


def switch_errors(record, true):
    for entry, model in zip(record["tx"] + record["rx"], true.tx + true.rx, strict=True):
        z_on, z_off = (complex(*entry[key]) for key in ("z_on", "z_off"))
        yield "closed switch (ohm)", abs(z_on - np.mean(model.switches.z_on))
        yield "open switch (%)", 100 * abs(z_off / np.mean(model.switches.z_off) - 1)
        yield "switch residual (%)", 100 * entry["residual"]
        yield "false faults", len(entry["faults"])


def errors(folder, case, seed):
    path, given = folder / f"{case}-{seed}.toml", CASES[case][1]
    path.write_text(bench_text(*CASES[case]), encoding="utf-8")
    started_s = time.process_time()
    found = hil.calibrate(
        path, ("switches", "rectifier", "transmitter"), seed=seed, store=folder / "runs"
    )
    yield "CPU time (s)", time.process_time() - started_s
    spec, data = hil.load_bench(path), hil.load_run(found.run_id, folder / "runs")
    with open_bench(spec, seed) as bench:
        truth = truth_of(bench)
    rectifier, true = found.results["rectifier"]["rectifiers"][0], truth.link.rectifiers[0]
    volts, transmitter = rectifier["sweep"]["volts"], found.results["transmitter"]
    yield "readings", found.readings
    yield "highest voltage (mV)", 1e3 * data.volts.max()
    yield from switch_errors(found.results["switches"], truth.link)
    yield "curve, uncalibrated (%)", shape_error(spec.link.rectifiers[0], true, volts)
    yield "curve, calibrated (%)", shape_error(bench_model(spec).link.rectifiers[0], true, volts)
    yield "tables (1 or 0)", float(rectifier["diode"] is None)
    if diode := rectifier["diode"]:
        yield "saturation current (%)", 100 * abs(diode["saturation_a"] / true.saturation_a - 1)
        if true.breakdown_v:
            yield "breakdown (%)", 100 * abs((diode["breakdown_v"] or 0) / true.breakdown_v - 1)
    for channel in transmitter["channels"]:
        yield "leakage (dB)", abs((channel["leakage_db"] or np.inf) - LEAKAGE_DB)
        if "transmitter.compression" in given:
            knee_db = channel["one_db_gain_db"] or np.inf
            yield "1 dB point (dB)", abs(knee_db - given["transmitter.compression"])
        else:
            yield "false compression (dB)", channel["compression_db"] or 0.0
    row, second = np.flatnonzero(data.purpose == "fringe")[0], transmitter["channels"][1]
    coders = hil.Setting(tuple(data.tx_coders[row]), tuple(data.rx_coders[row]), (1, 0))
    h = truth.link.coded_channel(truth.channel, coders)[0]
    miss = (
        10 ** (second["gain_db"] / 20) * np.exp(1j * np.radians(second["phase_deg"])) * h[0] / h[1]
    )
    yield "relative gain (dB)", abs(20 * np.log10(abs(miss)))
    yield "relative phase (deg)", abs(np.degrees(np.angle(miss)))
    constant_s = given.get("settling_time", SETTLING_S) / np.log(1000)
    measured_s = transmitter["settling"]["time_constant_s"] or np.inf
    yield "time constant (%)", 100 * abs(measured_s / constant_s - 1)


def main(seeds="10", *cases):
    with tempfile.TemporaryDirectory() as folder:
        for case in cases or CASES:
            results = defaultdict(list)
            for seed in range(int(seeds)):
                for name, value in errors(Path(folder), case, seed):
                    results[name].append(value)
            print(f"{case} (simulated, {seeds} seeds): median and worst")
            for name, values in results.items():
                print(f"  {name:26}{np.median(values):10.3g}{np.max(values):10.4g}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
