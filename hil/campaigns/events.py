"""What a campaign tells displays, beside the events of its runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from hil.campaigns.points import Point
from hil.campaigns.stored import PointStatus
from hil.runs.events import Event, Status


@dataclass(frozen=True)
class PointStarted:
    """Progress is in planned readings. `seconds_each` is what one has taken so far.

    `hardware` says whether any instrument is real.
    """

    campaign_id: str
    point: Point
    points: int
    hardware: bool
    readings_behind: int
    readings_planned: int
    seconds_each: float

    def time_left_s(self, readings_into_point: int = 0) -> float:
        into = min(readings_into_point, self.point.readings)
        return (self.readings_planned - self.readings_behind - into) * self.seconds_each


@dataclass(frozen=True)
class PointEnded:
    """`summary` is the result in a few words, or why there is none."""

    point: Point
    status: PointStatus
    summary: str


@dataclass(frozen=True)
class CampaignEnded:
    campaign_id: str
    status: Status
    reason: str


CampaignEvent: TypeAlias = Event | PointStarted | PointEnded | CampaignEnded
CampaignListener: TypeAlias = Callable[[CampaignEvent], None]
# Shows a prompt, and returns once the operator has done it. It may raise `Stopped`.
Ask: TypeAlias = Callable[[str], None]
