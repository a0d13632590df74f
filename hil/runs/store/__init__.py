"""The SQLite database that holds every run and campaign."""

from hil.runs.store.folder import (
    CAMPAIGN_PREFIX,
    DEFAULT_STORE,
    KILLED,
    PathLike,
    Store,
    list_runs,
    names_campaign,
)

__all__ = [
    "CAMPAIGN_PREFIX",
    "DEFAULT_STORE",
    "KILLED",
    "PathLike",
    "Store",
    "list_runs",
    "names_campaign",
]
