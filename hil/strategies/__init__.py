"""Strategies propose settings and are told readings. They do no I/O and read no clock."""

from hil.strategies.registry import (
    DEFAULT_STRATEGY,
    STRATEGIES,
    default_budget,
    least_budget,
    start_plan,
)

__all__ = ["DEFAULT_STRATEGY", "STRATEGIES", "default_budget", "least_budget", "start_plan"]
