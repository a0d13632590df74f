"""What a finished search found."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from hil.runs.store import Store
from hil.runs.store.record import RunRecord, ratio_db, setting_from_json, share_of_optimum
from hil.strategies.tracked import Tracked
from models.setting import Setting

LOAD_KEYS = tuple(
    f"{end}_{name}" for name in ("states", "biases_v", "reactances") for end in ("tx", "rx")
)
_Numbers: TypeAlias = list[list[float]]


@dataclass(frozen=True)
class Result:
    """Both powers are fresh measurements, and `readings` counts every setting that was measured.

    A simulated bench also gives `true_p_dc_w`, what the setting delivers with no noise, and
    `optimum_p_dc_w`, the most that a search finds when it is told the truth.
    `channel_file` holds the estimate of H_C, if the strategy makes one.
    `channel_moved` says whether the check on resuming found a change; None if never checked.
    `prediction_error` is the rms share by which the model missed the RF amplitudes of settings near
    the best, before they were measured; None if the search made no predictions.
    After tracking, the powers and settings are those at its end, and `tracked` sums it up.

    With many-state loads the states, and with varactors the biases and their reactances in ohm,
    give the final setting again: a list for each antenna, empty if it has no such loads.
    """

    run_id: str
    strategy: str
    seed: int
    simulated: bool
    readings: int
    p_dc_w: float
    baseline_p_dc_w: float
    setting: Setting
    baseline: Setting
    reason: str
    optimum_p_dc_w: float | None = None
    channel_file: Path | None = None
    channel_moved: bool | None = None
    warnings: tuple[str, ...] = ()
    tracked: Tracked | None = None
    true_p_dc_w: float | None = None
    tx_states: _Numbers | None = None
    rx_states: _Numbers | None = None
    tx_biases_v: _Numbers | None = None
    rx_biases_v: _Numbers | None = None
    tx_reactances: _Numbers | None = None
    rx_reactances: _Numbers | None = None
    prediction_error: float | None = None

    @property
    def gain_db(self) -> float | None:
        """DC power over the baseline's; None if either was too weak to measure."""
        return ratio_db(self.p_dc_w, self.baseline_p_dc_w)

    @property
    def share_of_optimum(self) -> float | None:
        return share_of_optimum(vars(self))

    def antennas(self) -> Iterator[tuple[str, str, complex | None]]:
        """Each antenna's name, final coder, and weight if it has one."""
        for side, coders, weights in (
            ("TX", self.setting.tx_coders, self.setting.tx_weights),
            ("RX", self.setting.rx_coders, self.setting.rx_weights),
        ):
            for number, coder in enumerate(coders):
                yield f"{side} {number}", coder, weights[number] if weights else None


def stored_result(store: Store, run: RunRecord) -> Result | None:
    """None unless the run is a completed search."""
    if run.header.kind != "run" or not run.result:
        return None
    channel_file = store.channel_path(run.run_id)
    return Result(
        run_id=run.run_id,
        strategy=run.header.strategy,
        seed=run.header.seed,
        simulated=run.provenance.simulated,
        readings=run.readings,
        p_dc_w=run.result["p_dc_w"],
        baseline_p_dc_w=run.result["baseline_p_dc_w"],
        setting=setting_from_json(run.result["setting"]),
        baseline=setting_from_json(run.result["baseline"]),
        reason=run.reason,
        **{key: run.result.get(key) for key in LOAD_KEYS},
        optimum_p_dc_w=run.result.get("optimum_p_dc_w"),
        channel_file=channel_file if channel_file.exists() else None,
        channel_moved=run.result.get("channel_moved"),
        warnings=tuple(entry.text for entry in store.log(run) if entry.kind == "warning"),
        tracked=Tracked(**run.result["tracked"]) if "tracked" in run.result else None,
        true_p_dc_w=run.result.get("true_p_dc_w"),
        prediction_error=run.result.get("prediction_error"),
    )
