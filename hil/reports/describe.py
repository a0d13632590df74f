"""A run's result, provenance and findings as labelled lines, for the terminal and for reports."""

from collections.abc import Iterator, Mapping, Sequence

from hil.runs.result import Result
from hil.runs.store.record import RunRecord
from hil.strategies.tracked import Tracked
from models.files.formatting import decibels, polar, watts
from models.files.units import format_duration, format_quantity

BASELINE_DESCRIPTION = (
    "every antenna fixed at its coder of best mean realized gain, with the weights optimised"
)


def result_fields(result: Result) -> Iterator[tuple[str, str]]:
    yield "DC power", watts(result.p_dc_w)
    yield "Baseline", f"{watts(result.baseline_p_dc_w)}, measured with {BASELINE_DESCRIPTION}"
    if result.gain_db is None:
        yield "Gain", "unknown, because a power is below the meter's noise"
    else:
        yield "Gain", f"{decibels(result.gain_db)} over the baseline"
    if (share := result.share_of_optimum) is not None:
        optimum = watts(result.optimum_p_dc_w)
        yield "Optimum", f"{optimum} if the channel were known; the run reached {share:.1%}"
    if (error := result.prediction_error) is not None:
        yield (
            "Prediction",
            f"the model missed RF amplitudes near the best setting by {error:.1%} rms",
        )
    if result.tracked is None:
        yield "Readings", f"{result.readings} ({result.reason})"
    else:
        yield "Readings", f"{result.readings}, tracking included (search: {result.reason})"
        yield "Tracking", tracking_text(result.tracked)
    for name, lines, weight in antenna_lines(result):
        lines[0] += "" if weight is None else f"  {polar(weight)}"
        yield from zip([name, ""], lines, strict=False)
    if result.setting.backoff_db:
        yield "Backoff", f"{result.setting.backoff_db:.1f} dB"
    if result.channel_file is not None:
        yield "Channel", str(result.channel_file)


def antenna_lines(result: Result) -> Iterator[tuple[str, list[str], complex | None]]:
    """`Result.antennas`, with a varactor's coder as a line of biases and one of reactances."""
    biases_v = [*(result.tx_biases_v or ()), *(result.rx_biases_v or ())]
    reactances = [*(result.tx_reactances or ()), *(result.rx_reactances or ())]
    for number, (name, coder, weight) in enumerate(result.antennas()):
        if biases_v and biases_v[number]:
            volts = " ".join(f"{bias_v:.2f}" for bias_v in biases_v[number])
            ohms = " ".join(f"{reactance:z.0f}" for reactance in reactances[number])
            yield name, [f"biases {volts} V", f"reactances {ohms} ohm"], weight
        else:
            yield name, [coder or "fixed antenna"], weight


def tracking_text(tracked: Tracked) -> str:
    time = format_duration(tracked.duration_s)
    return f"{watts(tracked.mean_p_dc_w)} on average over {time}, with {tracked.probes} probes"


def finding_fields(run: RunRecord) -> list[tuple[str, str]]:
    """What a calibration found. Other runs have none."""
    return [(label, text) for label, text in run.result.get("findings", ())]


def provenance_fields(
    run: RunRecord, files: Mapping[str, Sequence[str]]
) -> Iterator[tuple[str, str]]:
    """`files` is `Store.attachment_names`."""
    header, source = run.header, run.provenance
    budget = "" if header.budget is None else f", budget {header.budget}"
    if header.kind == "measure":
        budget = f", {header.budget:,} readings"
    if track_s := header.options.get("track_s"):
        budget += f", then tracking for {format_duration(track_s)}"
    yield "Status", f"{run.status}: {run.reason}" if run.reason else run.status
    yield "Strategy", f"{header.strategy or header.kind}{budget}, seed {header.seed}"
    if code := header.options.get("code"):
        yield "Code", f"{code['reference'] or 'a function'}, SHA-256 {code['sha256'][:16]}"
    if options := header.options.get("strategy_options"):
        yield "Options", ", ".join(f"{key}={value}" for key, value in options.items())
    if settings := header.options.get("settings_file") or header.options.get("from_run"):
        yield "Settings", f"from {settings}"
    if earlier := header.options.get("start_from"):
        yield "Start", f"the channel of run {earlier}"
    yield "Started", run.started_utc
    if run.ended_utc:
        yield "Ended", run.ended_utc
    if header.campaign_id:
        yield "Campaign", header.campaign_id
    yield "Bench", (source.bench_path or "built in") + " (simulated)" * source.simulated
    if "frequency_hz" in header.options:
        yield "Frequency", format_quantity(header.options["frequency_hz"], "Hz", 7)
        yield "TX gain", f"{header.options['tx_gain_db']:g} dB"
    for name, identity in source.instruments.items():
        yield "Instrument", f"{name}: {identity}"
    for name, digest in header.options.get("drivers", {}).items():
        yield "Driver file", f"{name}: SHA-256 {digest}"
    yield "Antennas", ", ".join(files.get("antenna", ["fixed"]))
    yield "Calibration", ", ".join(files.get("calibration", ["none"]))
    yield "Software", ", ".join(f"{name} {version}" for name, version in source.software.items())
