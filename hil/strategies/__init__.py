"""Strategies propose settings and are told readings. They do no I/O and read no clock."""

from hil.strategies.baseline import BASELINE_DESCRIPTION
from hil.strategies.registry import DEFAULT_STRATEGY, STRATEGIES, default_budget, start_plan

__all__ = ["BASELINE_DESCRIPTION", "DEFAULT_STRATEGY", "STRATEGIES", "default_budget", "start_plan"]
