"""One self-contained HTML page for a campaign."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hil.campaigns.columns import cell_text
from hil.campaigns.outcomes import search_outcome
from hil.campaigns.schema import parse_campaign
from hil.campaigns.status import CampaignStatus, PointResult, own_columns, status_of
from hil.campaigns.stored import StoredCampaign
from hil.reports import page
from hil.reports.campaign_axes import varied_axes
from hil.reports.campaign_plots import drift_figure, sweep_figure
from hil.reports.describe import provenance_fields
from hil.reports.page import Html, element
from hil.reports.run_page import findings
from hil.reports.uncertainty import gain_text
from hil.runs.changes import changed_keys
from hil.runs.store import Store
from models.files.atomic import write_atomically
from models.files.formatting import decibels, watts

# The rest go into one listing, so that alerts do not push the results out of view.
_MOST_ALERTS = 5


def write_campaign_report(stored: StoredCampaign, path: Path | None = None) -> Path:
    """Without `path`, the page goes to reports/ in the store."""
    path = path or stored.store.report_path(stored.campaign_id)
    write_atomically(path, page.page(f"Campaign {stored.name}", _parts(stored, status_of(stored))))
    return path


def _parts(stored: StoredCampaign, status: CampaignStatus) -> Iterator[Html]:
    store = stored.store
    status = replace(status, points=tuple(_with_intervals(store, r) for r in status.points))
    done = [result for result in status.runs if result.status == "done"]
    best = _strongest(done)
    yield from _headline(stored, status, best)
    yield from _sweeps(stored, done)
    if references := [result for result in status.points if result.value("change_db") is not None]:
        caption = "The best setting of each step's first run, measured again, over its first power."
        yield element("h2", "Drift")
        yield page.figure(drift_figure(references), caption)
    yield element("h2", "Points")
    yield _points_table(status.points)
    searches = [result for result in done if result.point.kind == "run"]
    if (found := _strongest(searches)) is not None and found.run is not None:
        which = "point" if len(searches) == len(done) else "search"
        yield element("h1", f"The strongest {which}: {found.point.label}")
        yield from findings(store, found.run)
    yield element("h2", "Provenance")
    fields = [("Campaign", status.campaign_id), ("File", str(stored.path))]
    fields += [("Started", status.started_utc), ("Ended", status.ended_utc or "-")]
    if best is not None and best.run is not None:
        shared = ("Bench", "Instrument", "Antennas", "Calibration", "Software")
        of_run = provenance_fields(best.run, store.attachment_names(best.run))
        fields += [(name, value) for name, value in of_run if name in shared]
        fields += [("Note", note) for note in store.notes(best.run)]
    yield page.fields(fields)
    yield page.listing("Campaign file", stored.text)
    yield page.listing("Bench file", stored.bench_text)
    for text, run_id in _later_benches(stored).items():
        yield page.listing(f"Bench file, from run {run_id}", text)


def _strongest(results: Sequence[PointResult]) -> PointResult | None:
    return max(results, key=lambda result: result.value("p_dc_w") or 0.0, default=None)


def _with_intervals(store: Store, result: PointResult) -> PointResult:
    """Release 0.1 kept no outcome with a point."""
    if result.outcome or result.run is None or result.point.kind != "run":
        return result
    return replace(result, outcome=search_outcome(store, result.run))


def _sweeps(stored: StoredCampaign, done: Sequence[PointResult]) -> Iterator[Html]:
    """Steps that sweep alike share their figures. A lone run beside others has only its row."""
    steps = parse_campaign(stored.text, stored.name, stored.path.parent).step
    groups: dict[str, list[PointResult]] = {}
    sweeps = [repr(step.sweep) for step in steps]
    for result in done:
        groups.setdefault(sweeps[result.point.step], []).append(result)
    curves = [runs for runs in groups.values() if len(runs) > 1]
    for runs in curves or [list(done)] * bool(done):
        names = dict.fromkeys(run.point.parameters["step_name"] for run in runs)
        yield element("h2", "Sweep" + f": {', '.join(names):.80}" * (len(runs) < len(done)))
        axes = varied_axes(runs)
        for axis in axes:
            yield page.figure(*sweep_figure(runs, axis, axes))


def _later_benches(stored: StoredCampaign) -> dict[str, str]:
    """Each other text that the bench file had on resuming, with the first run that used it."""
    first_use: dict[str, str] = {}
    for run in stored.store.campaign_runs(stored.campaign_id):
        edited = (later.content.decode() for later in stored.store.attachments(run, "bench"))
        for text in (run.provenance.bench_text, *edited):
            first_use.setdefault(text, run.run_id)
    first_use.pop(stored.bench_text, None)
    return first_use


def _headline(
    stored: StoredCampaign, status: CampaignStatus, best: PointResult | None
) -> Iterator[Html]:
    bench = "a simulated bench" if status.simulated else "the bench"
    began = status.started_utc[:16].replace("T", " ")
    yield element("p", f"On {bench}, {began} UTC; {status.status}: {status.reason}")
    cards = [
        ("Runs done", f"{status.count('done')} of {len(status.runs)}"),
        ("Failed", str(status.count("failed"))),
        ("Readings", f"{status.readings:,}"),
        ("Highest DC power", watts(None if best is None else best.value("p_dc_w"))),
    ]
    if status.has_thresholds:
        verdict = "broken" if status.violations else "met" if status.passed else "met so far"
        cards.append(("Thresholds", verdict))
    yield page.cards(cards)
    runs = stored.store.campaign_runs(stored.campaign_id)
    warnings = (e.text for run in runs for e in stored.store.log(run) if e.kind == "warning")
    edits = [
        f"the bench file was changed, from run {run_id}: {'; '.join(changes)}"
        for text, run_id in _later_benches(stored).items()
        if (changes := changed_keys(stored.bench_text, text, "the bench file"))
    ]
    first = stored.options.get("code", {}).values()
    modules = stored.options.get("modules", {}).values()
    later = {
        run.header.strategy: run.run_id
        for run in reversed(runs)
        if "code" in run.header.options
        and (
            run.header.options["code"]["sha256"] not in first
            or (modules and run.header.options["code"].get("modules") not in modules)
            or len(stored.store.attachments(run, "strategy")) > 1
        )
    }
    edits += [f"the strategy {name} was changed, from run {id_}" for name, id_ in later.items()]
    files = {
        key: run.run_id
        for run in reversed(runs)
        for key, sha256 in run.header.options.get("files", {}).items()
        if stored.options.get("files", {}).get(key, sha256) != sha256
    }
    edits += [f"the file of {key} was changed, from run {id_}" for key, id_ in files.items()]
    alerts = [*edits, *status.violations, *dict.fromkeys(warnings)]
    yield from map(page.alert, alerts[:_MOST_ALERTS])
    if len(alerts) > _MOST_ALERTS:
        yield page.listing(f"{len(alerts) - _MOST_ALERTS} more", "\n".join(alerts[_MOST_ALERTS:]))


def _points_table(points: Sequence[PointResult]) -> Html:
    """Without columns that are empty. A swept call that went well is told by the rows after it."""
    rows = [
        (_row(result), own)
        for result, own in zip(points, own_columns(points), strict=True)
        if result.point.kind != "call" or result.point.place is None or result.status == "failed"
    ]
    header = [*rows[0][0], *rows[0][1]]
    cells = [[*ours.values(), *map(cell_text, own.values())] for ours, own in rows]
    kept = [n for n in range(len(header)) if any(row[n] != "" for row in cells)]
    return page.table([header[n] for n in kept], ([row[n] for n in kept] for row in cells))


def _row(result: PointResult) -> dict[str, object]:
    point, run, p_dc_w = result.point, result.run, result.value("p_dc_w")
    power = "" if p_dc_w is None else watts(p_dc_w)
    if p_dc_w and (spread_w := result.value("p_dc_uncertainty_w")) is not None:
        power += f" ± {max(100 * spread_w / p_dc_w, 0.1):.1f} %"
    change, error = "", result.value("prediction_error")
    if point.kind == "reference" and run is not None:
        change = f"drift {decibels(result.value('change_db'))}"
    elif result.value("baseline_p_dc_w") is not None:
        change = gain_text(result.gain_db, result.value("gain_uncertainty_db"))
    return {
        "Point": point.position,
        "What": point.label,
        "Status": result.status if result.status == "done" else f"{result.status} {result.reason}",
        "DC power (95 %)": power,
        "dBm": "" if result.p_dc_dbm is None else f"{result.p_dc_dbm:.2f}",
        "Gain (95 %)": change,
        "RF input": "" if result.efficiency is None else watts(result.value("p_rf_w")),
        "Efficiency": "" if result.efficiency is None else f"{100 * result.efficiency:.3g} %",
        "Prediction error": "" if error is None else f"{error:.1%}",
        "Readings": "" if run is None else run.readings,
        "Run": "" if run is None else run.run_id,
    }
