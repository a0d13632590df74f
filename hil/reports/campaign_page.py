"""One self-contained HTML page for a campaign."""

from collections.abc import Iterator
from pathlib import Path

from hil.campaigns.status import CampaignStatus, PointResult, status_of
from hil.campaigns.stored import StoredCampaign
from hil.reports import page
from hil.reports.campaign_plots import drift_figure, sweep_figure, varied_axes
from hil.reports.describe import provenance_fields
from hil.reports.page import Html, element
from hil.reports.run_page import findings
from hil.reports.uncertainty import gain_text, gain_uncertainty_db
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
    done = [result for result in status.runs if result.status == "done"]
    best = max(done, key=lambda result: result.value("p_dc_w") or 0.0, default=None)
    yield from _headline(stored, status, best)
    if done:
        yield element("h2", "Sweep")
        for axis in varied_axes(done) or ["strategy"]:
            yield page.figure(*sweep_figure(done, axis))
    if references := [result for result in status.points if result.value("change_db") is not None]:
        caption = "The best setting of each step's first run, measured again, over its first power."
        yield element("h2", "Drift")
        yield page.figure(drift_figure(references), caption)
    yield element("h2", "Points")
    header = ("Point", "What", "Status", "DC power", "Gain (95 %)", "Readings", "Run")
    yield page.table(header, [_row(store, result) for result in status.points])
    if best is not None and best.run is not None:
        yield element("h1", f"The strongest point: {best.point.label}")
        yield from findings(store, best.run)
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
    alerts = [*edits, *status.violations, *dict.fromkeys(warnings)]
    yield from map(page.alert, alerts[:_MOST_ALERTS])
    if len(alerts) > _MOST_ALERTS:
        yield page.listing(f"{len(alerts) - _MOST_ALERTS} more", "\n".join(alerts[_MOST_ALERTS:]))


def _row(store: Store, result: PointResult) -> tuple[object, ...]:
    point, run = result.point, result.run
    state = result.status if result.status == "done" else f"{result.status} {result.reason}"
    if run is None:
        return point.position, point.label, state, "", "", "", ""
    if point.kind == "reference":
        change = f"drift {decibels(result.value('change_db'))}"
    else:
        change = gain_text(run.gain_db, gain_uncertainty_db(store, run))
    power = watts(result.value("p_dc_w"))
    return point.position, point.label, state, power, change, run.readings, run.run_id
