"""Terms of a search's result that strategies and stored records share.

They stand apart from the strategies so that reading a record loads no numerical library.
"""

from dataclasses import dataclass

BASELINE_DESCRIPTION = (
    "every antenna fixed at its coder of best mean realized gain, with the weights optimised"
)


@dataclass(frozen=True)
class Tracked:
    """The DC power averaged over the time of tracking, the `probes` among its readings included."""

    duration_s: float
    mean_p_dc_w: float
    probes: int
