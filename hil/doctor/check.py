"""The result of one check."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Check:
    """`subject` is an instrument's name, a table such as "tx[0]", a library, or "bench".

    `name` says what was checked and `detail` what was found. A warning or failure has a `remedy`.
    """

    subject: str
    name: str
    status: Status
    detail: str
    remedy: str = ""
