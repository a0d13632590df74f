"""What tracking achieved. It stands apart so that reading a record loads no numerical library."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tracked:
    """The DC power averaged over the time of tracking, the `probes` among its readings included."""

    duration_s: float
    mean_p_dc_w: float
    probes: int
