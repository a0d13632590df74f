"""What a bench answers to one setting."""

from dataclasses import dataclass

from models.setting import Setting


@dataclass(frozen=True)
class Measurement:
    """`setting` is what was applied; `volts` and `phasors` have one entry for each rectifier.

    `ramping` says that the voltage ramp held the power below what was asked: ask again.
    """

    setting: Setting
    volts: tuple[float, ...]
    phasors: tuple[complex, ...]
    time_s: float
    ramping: bool = False
