"""Controller for a wireless-power bench with pixel antennas.

    result = hil.run("bench.toml", budget=300)
    volts = hil.load_run(result.run_id).volts

The names below are the public API. Each is imported on first use, so `import hil` is quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from hil._shadowing import refuse_shadowed_packages as _refuse_shadowed_packages

_refuse_shadowed_packages()

__version__ = "0.3.0"

# A public name takes a line here, for type checkers, and a line in _HOMES.
if TYPE_CHECKING:
    from drivers.errors import BenchFault as BenchFault
    from drivers.errors import SafetyTrip as SafetyTrip
    from hil.bench import BenchSpec as BenchSpec
    from hil.bench import demo_bench as demo_bench
    from hil.bench import load_bench as load_bench
    from hil.calibrating.calibrate import Calibration as Calibration
    from hil.calibrating.calibrate import calibrate as calibrate
    from hil.campaigns.campaign import load_campaign as load_campaign
    from hil.campaigns.running import resume_campaign as resume_campaign
    from hil.campaigns.running import run_campaign as run_campaign
    from hil.campaigns.status import CampaignStatus as CampaignStatus
    from hil.campaigns.status import campaign_status as campaign_status
    from hil.campaigns.status import list_campaigns as list_campaigns
    from hil.doctor import write_bundle as write_bundle
    from hil.optimize.optimum import Optimum as Optimum
    from hil.reports.comparing import compare_runs as compare_runs
    from hil.reports.run_comparison import RunComparison as RunComparison
    from hil.reports.writing import export_run as export_run
    from hil.reports.writing import write_report as write_report
    from hil.runs.arrays import RunData as RunData
    from hil.runs.arrays import load_run as load_run
    from hil.runs.control import Control as Control
    from hil.runs.control import Stopped as Stopped
    from hil.runs.events import Event as Event
    from hil.runs.events import Measured as Measured
    from hil.runs.events import Warned as Warned
    from hil.runs.manual import manual_run as manual_run
    from hil.runs.measure import measure as measure
    from hil.runs.notes import add_note as add_note
    from hil.runs.own_strategy import StrategyError as StrategyError
    from hil.runs.refit import refit_channel as refit_channel
    from hil.runs.replay import replay_run as replay_run
    from hil.runs.result import Result as Result
    from hil.runs.resume import resume_run as resume_run
    from hil.runs.search import demo as demo
    from hil.runs.search import run as run
    from hil.runs.store import list_runs as list_runs
    from hil.strategies.tracked import Tracked as Tracked
    from hil.strategies.trial import BudgetSpent as BudgetSpent
    from hil.strategies.trial import Trial as Trial
    from hil.studies.codebooks import evaluate_codebooks as evaluate_codebooks
    from hil.studies.codebooks import train_codebook as train_codebook
    from hil.studies.comparison.running import Comparison as Comparison
    from hil.studies.comparison.running import compare as compare
    from hil.studies.one_channel import optimize_channel as optimize_channel
    from hil.studies.running import StudyResult as StudyResult
    from hil.studies.running import run_study as run_study
    from models.errors import InputError as InputError
    from models.setting import Reading as Reading
    from models.setting import Setting as Setting

_HOMES = {
    "BenchFault": "drivers.errors",
    "BenchSpec": "hil.bench",
    "BudgetSpent": "hil.strategies.trial",
    "Calibration": "hil.calibrating.calibrate",
    "CampaignStatus": "hil.campaigns.status",
    "Comparison": "hil.studies.comparison.running",
    "Control": "hil.runs.control",
    "Event": "hil.runs.events",
    "InputError": "models.errors",
    "Measured": "hil.runs.events",
    "Optimum": "hil.optimize.optimum",
    "Reading": "models.setting",
    "Result": "hil.runs.result",
    "RunComparison": "hil.reports.run_comparison",
    "RunData": "hil.runs.arrays",
    "SafetyTrip": "drivers.errors",
    "Setting": "models.setting",
    "Stopped": "hil.runs.control",
    "StrategyError": "hil.runs.own_strategy",
    "StudyResult": "hil.studies.running",
    "Tracked": "hil.strategies.tracked",
    "Trial": "hil.strategies.trial",
    "Warned": "hil.runs.events",
    "add_note": "hil.runs.notes",
    "calibrate": "hil.calibrating.calibrate",
    "campaign_status": "hil.campaigns.status",
    "compare": "hil.studies.comparison.running",
    "compare_runs": "hil.reports.comparing",
    "demo": "hil.runs.search",
    "demo_bench": "hil.bench",
    "evaluate_codebooks": "hil.studies.codebooks",
    "export_run": "hil.reports.writing",
    "list_campaigns": "hil.campaigns.status",
    "list_runs": "hil.runs.store",
    "load_bench": "hil.bench",
    "load_campaign": "hil.campaigns.campaign",
    "load_run": "hil.runs.arrays",
    "manual_run": "hil.runs.manual",
    "measure": "hil.runs.measure",
    "optimize_channel": "hil.studies.one_channel",
    "refit_channel": "hil.runs.refit",
    "replay_run": "hil.runs.replay",
    "resume_campaign": "hil.campaigns.running",
    "resume_run": "hil.runs.resume",
    "run": "hil.runs.search",
    "run_campaign": "hil.campaigns.running",
    "run_study": "hil.studies.running",
    "train_codebook": "hil.studies.codebooks",
    "write_bundle": "hil.doctor",
    "write_report": "hil.reports.writing",
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
