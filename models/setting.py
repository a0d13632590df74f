"""What a bench is set to, and what it answers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """Everything that a strategy may choose.

    Coders are one string per antenna, empty for a fixed antenna. `tx_weights` (p) has norm at most
    1; all zeros means that the radios are muted. `rx_weights` (p_R, applied as p_R^H y) is empty
    unless the receiver has adjustable weights. `backoff_db` is attenuation below the run's
    transmit gain and is never negative.
    """

    tx_coders: tuple[str, ...]
    rx_coders: tuple[str, ...]
    tx_weights: tuple[complex, ...]
    rx_weights: tuple[complex, ...] = ()
    backoff_db: float = 0.0

    @property
    def muted(self) -> bool:
        return not any(self.tx_weights)


@dataclass(frozen=True)
class Reading:
    """One measured setting.

    `index` counts from 0 over every reading of the run, whatever it was for. `setting` is what
    was applied, and `volts` the raw meter value at each rectifier. `time_s` is the bench's clock
    since the run began. `phasors` holds the tone at each SDR receiver, when that was asked for.
    """

    index: int
    time_s: float
    setting: Setting
    volts: tuple[float, ...]
    phasors: tuple[complex, ...] = ()
