"""The main job: find the setting that delivers the most DC power, and record the search."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.bench import BenchSpec, demo_bench, load_bench
from hil.bench.limits import least_ramp_readings
from hil.bench.model import bench_model, fingerprints
from hil.runs.control import Control
from hil.runs.events import Listener, ignore
from hil.runs.loop import Loop
from hil.runs.own_strategy import Function, OwnStrategy, Strategy, own_strategy
from hil.runs.result import Result, stored_result
from hil.runs.scoring import score
from hil.runs.session import open_session
from hil.runs.start import STARTING_STRATEGY, start_attachment, stored_start
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.database import StoreError
from hil.runs.store.link_file import array_to_bytes, link_to_bytes
from hil.runs.store.record import Attachment, Header, setting_to_json
from hil.runs.stored_model import file_mode_counts
from hil.strategies.blocking import blocking_search
from hil.strategies.plan import Outcome, Plan, Start, Task
from hil.strategies.registry import (
    DEFAULT_STRATEGY,
    default_budget,
    framed,
    least_budget,
    start_plan,
)
from models.arrays import Complexes
from models.errors import InputError
from models.files.atomic import write_atomically
from models.link import Link
from models.mode_counts import narrowed, resized

# More readings find more power, and make a first try slower.
DEMO_BUDGET = 250
# Far above real use. It only catches a mistyped number.
MAX_BUDGET = 100_000_000

# With the seed, this names a random stream that is independent of the simulated world's.
_STRATEGY_STREAM = 7001


def run(
    bench: BenchSpec | PathLike,
    *,
    strategy: Strategy | None = None,
    options: Mapping[str, Any] | None = None,
    budget: int | None = None,
    seed: int = 0,
    codebook: PathLike | Sequence[str] = (),
    track_s: float = 0.0,
    start_from: str | Result | None = None,
    notes: Sequence[str] = (),
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Result:
    """Search a bench for its best setting within `budget` readings, storing every one.

    `strategy` is a name, a function of a `Trial`, or one in a file, as in "mine.py:search".
    `options` reach that function as `trial.options`.

    `codebook` is a codebook file or the coders themselves, and makes "codebook" the default
    strategy in place of "adaptive". `track_s` is how long to hold the power up after the search,
    with readings beyond the budget. `start_from` is an earlier run in the store, whose channel the
    search begins with. The radios are muted when this returns or raises.
    """
    spec = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
    kept = {"codebook": list(codebook_coders(codebook, spec)), "track_s": track_s}
    budget = default_budget(spec.link) if budget is None else budget
    if strategy is None:
        strategy = "codebook" if codebook else DEFAULT_STRATEGY
    own = own_strategy(strategy)
    name = own.name if own else str(strategy)
    if codebook and name != "codebook":
        raise InputError(f"a codebook is for the strategy codebook: {name} would not use it")
    header = Header(
        "run", name, budget, seed, kept | (own.header_options(options or {}) if own else {})
    )
    check_search(header, spec)
    if options and own is None:
        raise InputError(f"options are for a strategy of your own: {name} takes none")
    if start_from is not None and own is None and name != STARTING_STRATEGY:
        raise InputError(
            f"only {STARTING_STRATEGY} and strategies of your own can start from an earlier run: "
            f"{name} would not use it"
        )
    with Store(store, create=True) as opened:
        if start_from is not None:
            named = start_from.run_id if isinstance(start_from, Result) else str(start_from)
            source = {"start_from": opened.find(named).run_id}
            header = replace(header, options={**header.options, **source})
        return search(spec, opened, header, on_event, control, notes, own)


def demo(
    *,
    coding: str = "binary",
    seed: int = 0,
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
) -> Result:
    """`run` on the built-in simulated bench, with 250 readings."""
    return run(demo_bench(coding), budget=DEMO_BUDGET, seed=seed, store=store, on_event=on_event)


def search(
    spec: BenchSpec,
    store: Store,
    header: Header,
    listener: Listener,
    control: Control | None,
    notes: Sequence[str] = (),
    own: OwnStrategy | None = None,
) -> Result:
    """A user's file is run first, so that a fault in it shows before any instrument is touched."""
    function, files = (own.load(), [own.attachment()]) if own else (None, [])
    # A run without this option never backs off, so that older ones replay as they ran.
    limit = {"max_dc_voltage_v": spec.file.limits.max_dc_voltage}
    header = replace(header, options={**header.options, **limit})
    model = bench_model(spec)
    if source := header.options.get("start_from"):
        files.append(start_attachment(store, store.find(source), spec, model.link))
    with open_session(
        spec,
        store,
        header,
        model=model,
        attachments=files,
        notes=notes,
        on_event=listener,
        control=control,
    ) as loop:
        start = stored_start(store, store.find(loop.writer.run_id))
        plan = plan_for(loop.header, loop.link, loop.warn, function, start, loop.muting)
        outcome = loop.drive(plan)
        conclude(loop, store, header, outcome)
    return result_of(store, loop.writer.run_id)


def check_search(header: Header, spec: BenchSpec) -> None:
    """Refuse a search that cannot be run, before any instrument is touched."""
    check_seed(header.seed)
    if header.budget is None or not 0 < header.budget <= MAX_BUDGET:
        raise InputError(f"the budget must be from 1 to {MAX_BUDGET:,}, not {header.budget}")
    if not 0 <= header.options.get("track_s", 0.0) < math.inf:
        raise InputError("the tracking time must be 0 or more, and finite")
    if header.strategy == "coherent" and not spec.has_receivers:
        raise InputError(f"{spec.name}: the coherent strategy needs a `receiver` on each [[rx]]")
    plan_for(header, spec.link, ignore, ignore if "code" in header.options else None).close()
    if header.budget < (least := least_budget(spec.link, least_ramp_readings(spec.file.limits))):
        raise InputError(
            f"a budget of {header.budget} readings is too small for a voltage ramp in steps of "
            f"{spec.file.limits.ramp_step:g} dB and a search, which need {least}"
        )


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be from 0 to 2^63 - 1, not {seed}")


def codebook_coders(codebook: PathLike | Sequence[str], spec: BenchSpec) -> tuple[str, ...]:
    """The coders of a file, which must have been made for one of the bench's antennas."""
    if not isinstance(codebook, str | os.PathLike):
        return tuple(codebook)
    from models.files.codebook_file import load_codebook

    book = load_codebook(Path(codebook))
    antennas = [antenna for side in fingerprints(spec).values() for antenna in side]
    if book.fingerprint is not None and book.fingerprint not in antennas:
        raise InputError(
            f"{codebook} was made for another antenna than those of {spec.name}: "
            "train one for this antenna with `hil codebook train`"
        )
    return tuple(book.coders)


def plan_for(
    header: Header,
    link: Link,
    warn: Callable[[str], None],
    function: Function | None = None,
    start: Start | None = None,
    mute: Callable[[], None] | None = None,
) -> Plan:
    """The same header, link and start always give the same plan, as resume and replay need.

    `function` is the user's, if the header names one, and `mute` is `Loop.muting`.
    """
    task = Task(
        link,
        header.budget or 0,
        np.random.default_rng([header.seed, _STRATEGY_STREAM]),
        warn,
        tuple(header.options.get("codebook", ())),
        header.options.get("track_s", 0.0),
        header.options.get("max_dc_voltage_v") or math.inf,
        header.options.get("calibrated", False),
        start,
    )
    if function is None:
        return start_plan(header.strategy, task)
    options = deepcopy(header.options["strategy_options"])
    file_link = narrowed(link, file_mode_counts(header, link))
    return framed(partial(blocking_search, function, options, file_link, mute), task)


def conclude(loop: Loop, store: Store, header: Header, outcome: Outcome, **more: object) -> None:
    """Mute, then save the channel and score the run against the simulator's truth."""
    loop.bench.mute()
    result = {
        "p_dc_w": outcome.p_dc_w,
        "baseline_p_dc_w": outcome.baseline_p_dc_w,
        "prediction_error": outcome.prediction_error,
        "setting": setting_to_json(outcome.setting),
        "baseline": setting_to_json(outcome.baseline),
        **(outcome.link or loop.link).load_values(outcome.setting),
        **more,
    }
    if outcome.tracked is not None:
        result["tracked"] = asdict(outcome.tracked)
    if outcome.link is not None and outcome.link is not loop.link:
        loop.writer.attach(Attachment("refitted", "link.npz", link_to_bytes(outcome.link)))
    if outcome.channel is not None:
        _keep_channel(loop, store, outcome.channel, outcome.link or loop.link)
    loop.result = result | score(loop.bench, outcome.setting, header.world_seed)
    loop.reason = outcome.reason


def _keep_channel(loop: Loop, store: Store, whole: Complexes, link: Link) -> None:
    channel = resized(whole, link, narrowed(link, file_mode_counts(loop.header, loop.link)))
    if channel.shape != whole.shape:
        loop.writer.attach(Attachment("whole_channel", "channel.npy", array_to_bytes(whole)))
    content = array_to_bytes(channel)
    loop.writer.attach(Attachment("channel", "channel.npy", content))
    try:
        write_atomically(store.channel_path(loop.writer.run_id), content)
    except OSError as error:
        raise StoreError(str(error)) from error


def result_of(store: Store, run_id: str) -> Result:
    result = stored_result(store, store.find(run_id))
    if result is None:
        raise InputError(f"run {run_id} has no result: it is not a completed search")
    return result
