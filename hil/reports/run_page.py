"""What a run's page says, section by section."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from hil.reports import page
from hil.reports import run_plots as plots
from hil.reports.describe import (
    BASELINE_DESCRIPTION,
    antenna_lines,
    finding_fields,
    provenance_fields,
    tracking_text,
)
from hil.reports.page import Html, element
from hil.reports.uncertainty import gain_text, gain_uncertainty_db
from hil.runs.arrays import final_link, whole_channel
from hil.runs.result import Result, stored_result
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.runs.stored_model import stored_antennas
from models.files.atomic import write_atomically
from models.files.formatting import polar, watts
from models.link import REFERENCE_POWER_W

# More make each switch map too small to read; fewer lengthen the page.
_ANTENNAS_IN_A_ROW = 4
# Fewer predictions than this make no useful plot, so the fitted channel's values are drawn instead.
_FEW_PREDICTIONS = 10


def write_run_report(store: Store, run: RunRecord, path: Path | None = None) -> Path:
    """Without `path`, the page goes to reports/ in the store."""
    path = path or store.report_path(run.run_id)
    parts = [*headline(store, run), *findings(store, run), *_provenance(store, run)]
    write_atomically(path, page.page(f"Run {run.run_id}", parts))
    return path


def headline(store: Store, run: RunRecord) -> Iterator[Html]:
    bench = "a simulated bench" if run.provenance.simulated else "the bench"
    began = run.started_utc[:16].replace("T", " ")
    yield element("p", f"{run.header.strategy} on {bench}, {began} UTC; {run.status}: {run.reason}")
    result = stored_result(store, run)
    if result is None:
        yield page.cards([("Status", run.status), ("Readings", f"{run.readings:,}")])
    else:
        spread_db, share = gain_uncertainty_db(store, run), result.share_of_optimum
        error = result.prediction_error
        yield page.cards(
            [
                ("DC power", watts(result.p_dc_w)),
                ("Baseline", watts(result.baseline_p_dc_w)),
                ("Gain over baseline", gain_text(result.gain_db, spread_db)),
                *([] if share is None else [("Of the simulated optimum", f"{share:.1%}")]),
                *([] if error is None else [("Prediction error", f"{error:.1%}")]),
                ("Readings", f"{run.readings:,}"),
            ]
        )
        yield element(
            "p", f"The baseline has {BASELINE_DESCRIPTION}. {_uncertainty_note(spread_db)}"
        )
        if result.tracked is not None:
            summary = tracking_text(result.tracked)
            yield element("p", f"Tracking held {summary}. The powers above are those at its end.")
    if found := finding_fields(run):
        yield page.fields(found)
    for entry in store.log(run):
        if entry.kind == "warning":
            yield page.alert(entry.text)


def findings(store: Store, run: RunRecord) -> Iterator[Html]:
    result, trace = (
        stored_result(store, run),
        plots.SampledReadings.of(store.readings(run), run.readings),
    )
    if trace.sampled:
        caption = (
            "Readings with RF on, by purpose. Any 50 dB under the best are drawn at that level."
        )
        if any(m.purpose == "pilot" for m in trace.sampled):
            caption += (
                " A pilot is measured only to learn the channel, as for the baseline's weights;"
                " a search reading is of a candidate for the best setting."
            )
        if trace.stride > 1:
            caption += f" One in {trace.stride} is shown."
        yield element("h2", "Power against readings")
        yield page.figure(plots.power_figure(trace, run.readings, result), caption)
        yield from _tracking(trace)
        yield from _predictions(store, run, trace)
    if result is not None:
        yield element("h2", "Final setting")
        coded = list(_coded_antennas(store, run, result))
        for first in range(0, len(coded), _ANTENNAS_IN_A_ROW):
            caption = "Switch maps, and the model's realized gain along the azimuth cut."
            row = coded[first : first + _ANTENNAS_IN_A_ROW]
            yield page.figure(plots.antennas_figure(row), caption)
        title = "Loads" if result.tx_states or result.tx_biases_v else "Coder (0 is closed)"
        yield page.table(("Antenna", title, "Weight"), _setting_rows(result))


def _tracking(trace: plots.SampledReadings) -> Iterator[Html]:
    if any(m.purpose == "hold" for m in trace.sampled):
        readings = [m for m in trace.sampled if m.tracking]
        caption = "The setting that was held, and the probes that looked for a better one."
        yield element("h2", "Tracking")
        yield page.figure(plots.tracking_figure(readings), caption)


def _predictions(store: Store, run: RunRecord, trace: plots.SampledReadings) -> Iterator[Html]:
    readings, channel = trace.sampled, whole_channel(store, run)
    caption = "What the strategy expected before each reading, and what the meter then gave."
    if channel is not None and sum(bool(m.predicted_p_dc_w) for m in readings) < _FEW_PREDICTIONS:
        caption = "What the estimated channel gives for each reading to which it was fitted."
        fitted_w = partial(final_link(store, run).dc_power_w, channel, power_w=REFERENCE_POWER_W)
        readings = [replace(m, predicted_p_dc_w=fitted_w(m.reading.setting)) for m in readings]
    if readings := [m for m in plots.above_floor(readings) if m.purpose != "ramp"]:
        yield element("h2", "Predicted against measured")
        yield page.figure(
            plots.prediction_figure(readings), f"{caption} The floor is 50 dB under the best."
        )


def _uncertainty_note(spread_db: float | None) -> str:
    if spread_db is None:
        return "The gain has no uncertainty here, because no setting was measured twice."
    return (
        "The uncertainty is a 95 % interval from the scatter of repeated readings; "
        "it leaves out slow drift and the meter's linearity."
    )


def _coded_antennas(store: Store, run: RunRecord, result: Result) -> Iterator[plots.Coded]:
    antennas, link = stored_antennas(store, run), final_link(store, run)
    for side, models, coders, baselines in (
        ("tx", link.tx, result.setting.tx_coders, result.baseline.tx_coders),
        ("rx", link.rx, result.setting.rx_coders, result.baseline.rx_coders),
    ):
        for n, fingerprint in enumerate(run.header.options["antennas"][side]):
            if fingerprint is not None:
                name, antenna = f"{side.upper()} {n}", antennas[fingerprint]
                yield plots.Coded(name, antenna, models[n].load, coders[n], baselines[n])


def _setting_rows(result: Result) -> Iterator[tuple[str, str, str]]:
    for name, lines, weight in antenna_lines(result):
        yield name, "\n".join(lines), "" if weight is None else polar(weight)


def _provenance(store: Store, run: RunRecord) -> Iterator[Html]:
    yield element("h2", "Notes and log")
    yield page.table(("UTC", "Kind", "Text"), [(e.utc, e.kind, e.text) for e in store.log(run)])
    yield element("h2", "Provenance")
    yield page.fields(provenance_fields(run, store.attachment_names(run)))
    yield page.listing("Bench file", run.provenance.bench_text)
    for role in ("driver", "strategy"):
        for file in store.attachments(run, role):
            title = f"{role.capitalize()} file {file.name}"
            yield page.listing(title, file.content.decode(errors="replace"))
    for later in store.attachments(run, "bench"):
        yield page.listing(f"Bench file, {later.name}", later.content.decode())
