"""Search the simulated bench, read the record back as arrays, and try a setting by hand."""

from dataclasses import replace

import hil

bench = hil.demo_bench()  # or hil.load_bench("bench.toml")

result = hil.run(bench, budget=200, seed=1, notes=["from the example"])
print(f"{result.p_dc_w * 1e9:.1f} nW, {result.gain_db:.1f} dB over the baseline (simulated)")

data = hil.load_run(result.run_id)
near_best = data.reading[data.p_dc_w >= 0.9 * result.p_dc_w]
print(f"within 10 % of that after {near_best[0] + 1} of {len(data.reading)} readings")

# The seed also chooses the simulated channel, so this is the same room.
with hil.manual_run(bench, seed=1) as manual:
    for backoff_db in (0.0, 3.0, 6.0):
        reading = manual.measure(replace(result.setting, backoff_db=backoff_db))
        print(f"{backoff_db:.0f} dB down: {reading.volts[0] * 1e3:.2f} mV")
