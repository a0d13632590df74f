"""Scoring a finished simulated run: the one place where the controller sees the truth."""

import math
from functools import lru_cache
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from hil.bench import Bench, BenchSpec
from hil.bench.assembly.instruments import assemble
from hil.bench.assembly.twins import all_simulated, without_people
from hil.bench.commands import controls_for, radio_weights
from hil.optimize.problem import Problem
from hil.optimize.thorough import finalists
from hil.optimize.weight_tuning import tune_weights
from models.arrays import Reals
from models.setting import Setting
from sims.world import Truth, World

# With the world's seed, this names a random stream that is independent of the world's own.
_STREAM = 7002


class TrueBench:
    """A private copy of a simulated bench, with its clock stopped at `time_s`.

    Settings reach it through the same twins as in a run, so their power includes whatever the
    simulator does, except what people add to the channel for a moment: no setting can count on
    that. Two are equal if their worlds are the same at those times.
    """

    def __init__(self, spec: BenchSpec, world_seed: int, time_s: float = 0.0) -> None:
        self.spec, parts = spec, assemble(without_people(all_simulated(spec)), world_seed, time_s)
        self._twins, self.world = parts.instruments, cast(World, parts.world)
        self.truth = truth = self.world.truth(spec.tx_gain_db, spec.active_tx, spec.active_rx)
        self._outputs = list(spec.active_rx) if spec.wiring.combining == "dc" else [0]
        conditions = spec.tx_gain_db, spec.frequency_hz, spec.active_tx, spec.active_rx
        contents = truth.link.tx, truth.link.rx, truth.channel.tobytes()
        self._key = spec.text, (*spec.digests.values(),), self.world.seed, conditions, contents

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrueBench) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def power_w(self, setting: Setting) -> float:
        """The DC power that the setting delivers, with no noise and no meter."""
        return self.truth.link.load_power_w(self._volts(setting))

    def allowed_power_w(self, setting: Setting) -> float:
        """`power_w`, counting no rectifier for more than the voltage limit lets it give."""
        limit_v = self.spec.file.limits.max_dc_voltage or math.inf
        return self.truth.link.load_power_w(np.minimum(self._volts(setting), limit_v))

    def _volts(self, setting: Setting) -> Reals:
        spec = self.spec
        controls, _ = controls_for(spec, setting)
        for twin in self._twins:
            if twin.duty.pins:
                twin.driver.write(controls.levels[twin.name])
            if twin.duty.bias_channels:
                twin.driver.set_biases(controls.biases_v[twin.name])
            if any(weights := radio_weights(spec, setting, twin.name)):
                twin.driver.transmit(spec.tx_gain_db - setting.backoff_db, weights)
            else:
                twin.driver.mute()
        return self.world.settle()[self._outputs]


def truth_of(bench: Bench) -> Truth | None:
    """The simulator's own link and channel; None unless it gave every voltage."""
    spec, world = bench.spec, bench.world
    if not isinstance(world, World) or any(o.meter not in spec.twins for o in spec.wiring.outputs):
        return None
    return world.truth(spec.tx_gain_db, spec.active_tx, spec.active_rx)


def score(bench: Bench, setting: Setting, world_seed: int) -> dict[str, float]:
    """What the truth, as it is now, adds to the result of a run that chose `setting`."""
    if truth_of(bench) is None:
        return {}
    true = TrueBench(bench.spec, world_seed, bench.time_s)
    return {"true_p_dc_w": true.power_w(setting), "optimum_p_dc_w": optimum_w(true)}


# A campaign's runs share a few worlds. Each entry keeps one alive.
@lru_cache(maxsize=32)
def optimum_w(bench: TrueBench) -> float:
    """The power of `best_setting`. It depends on the world alone, and is no bound."""
    rng = np.random.default_rng([bench.world.seed, _STREAM])
    return bench.allowed_power_w(best_setting(bench, rng))


def best_setting(bench: TrueBench, rng: np.random.Generator, effort: float = 1.0) -> Setting:
    """The linear truth proposes coders, and the simulator itself tunes and judges them."""
    spec, truth = bench.spec, bench.truth
    # Threads would change the rounding, and with it the search's path.
    with threadpool_limits(1):
        problem = Problem(truth.link, truth.channel, truth.power_w)
        proposed = finalists(problem, rng, effort, truth.arrays)
        settings = [bench.world.commanded(s, spec.active_tx, spec.active_rx) for s in proposed]
        tuned = [tune_weights(bench.allowed_power_w, setting) for setting in settings]
    return max(tuned, key=bench.allowed_power_w)
