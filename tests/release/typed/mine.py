import hil


def search(trial):
    """Tries any value of each port, on any kind of load. It decides by its readings alone."""

    def coders(controls, counts):
        return [
            trial.rng.integers(int(control.lowest), int(control.highest) + 1, count)
            for control, count in zip(controls, counts, strict=True)
        ]

    best = trial.baseline
    for _ in range(trial.options.get("tries", 10)):
        tx = coders(trial.tx_controls, trial.tx_switches)
        rx = coders(trial.rx_controls, trial.rx_switches)
        reading = trial.measure(hil.Setting(tx, rx, best.setting.tx_weights))
        best = max(best, reading, key=lambda candidate: candidate.p_dc_w)
    return best.setting
