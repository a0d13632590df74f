"""`hil campaign`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.options import DEFAULT_STORE, AcceptChangesOption, JsonOption, StoreOption

app = typer.Typer(help="Run a sweep unattended, resume it, or see how far it has come.")

CampaignArgument = Annotated[
    str, typer.Argument(metavar="CAMPAIGN", help='The campaign file, a campaign id, or "last".')
]
BenchOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Use this bench file instead of the named one.")
]
YesOption = Annotated[bool, typer.Option("--yes", help="Do not wait at the operator's prompts.")]


@app.command()
def run(
    campaign: Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file (TOML).")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and estimate its length; measure nothing.")
    ] = False,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Simulate every instrument and skip steps' actions.")
    ] = False,
    bench: BenchOption = None,
    yes: YesOption = False,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Measure every point. Exit status 1 also means that a threshold was broken."""
    from hil.campaigns.campaign import load_campaign
    from hil.campaigns.running import run_campaign
    from hil.cli.campaign_view import Display, conclude, print_plan

    plan = load_campaign(campaign, bench=bench, simulate=simulate)
    if dry_run:
        return print_plan(plan, as_json)
    with Display(store, yes) as display:
        result = run_campaign(plan, store=store, on_event=display.listen, ask=display.ask)
    return conclude(result, store, as_json)


@app.command()
def resume(
    campaign: CampaignArgument = "last",
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Measure the failed points again too.")
    ] = False,
    accept_changes: AcceptChangesOption = False,
    bench: BenchOption = None,
    yes: YesOption = False,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Go on from the reading at which a campaign was cut short."""
    from hil.campaigns.running import resume_campaign
    from hil.cli.campaign_view import Display, conclude

    with Display(store, yes) as display:
        result = resume_campaign(
            campaign,
            bench=bench,
            accept_changes=accept_changes,
            retry_failed=retry_failed,
            store=store,
            on_event=display.listen,
            ask=display.ask,
        )
    conclude(result, store, as_json)


@app.command("list")
def list_(store: StoreOption = DEFAULT_STORE, as_json: JsonOption = False) -> None:
    """List the campaigns, oldest first."""
    from hil.campaigns.status import list_campaigns
    from hil.cli.campaign_view import print_campaigns

    print_campaigns(list_campaigns(store), store, as_json)


@app.command()
def status(
    campaign: CampaignArgument = "last",
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Show progress, time left and results so far. Works while the campaign runs."""
    from hil.campaigns.status import campaign_status
    from hil.cli.campaign_view import print_points, print_status, status_json

    result = campaign_status(campaign, store)
    if as_json:
        return output.print_json(status_json(result))
    print_points(result)
    return print_status(result, store)
