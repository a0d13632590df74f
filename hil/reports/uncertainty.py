"""A gain with its interval."""

from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.runs.uncertainty import power_uncertainties, ratio_uncertainty_db
from models.files.formatting import decibels


def gain_uncertainty_db(store: Store, run: RunRecord) -> float | None:
    """Half the 95 % interval of the gain, from the meter's noise; None if nothing was repeated."""
    shares = power_uncertainties(store, run)
    return None if shares is None else ratio_uncertainty_db(*shares)


def gain_text(gain_db: float | None, uncertainty_db: float | None) -> str:
    if gain_db is None or uncertainty_db is None:
        return decibels(gain_db)
    return f"{gain_db:+.2f} ± {max(uncertainty_db, 0.01):.2f} dB"
