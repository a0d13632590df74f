"""The paper's method on a bench: pilots, one estimate of the channel, then SEBO on that estimate.

hil run bench.toml --strategy examples/pilots_then_sebo.py:search --option starts=5
"""

import hil


def search(trial: hil.Trial) -> None:
    starts = trial.options.get("starts", 5)
    while trial.readings_left > starts:
        trial.measure(trial.random_pilot())

    # Either stage can be replaced by your own.
    channel = trial.estimate_channel()
    while trial.readings_left:
        # SEBO ends in a local optimum, so it starts afresh for each reading that is left.
        setting = trial.optimize(channel, method="paper")
        trial.measure(setting, predicted_p_dc_w=trial.predict(setting, channel))
