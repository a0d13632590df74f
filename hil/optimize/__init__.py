"""Known channel to best setting: coder searches and beamforming."""

from hil.optimize.solve import Solution, optimize_link

__all__ = ["Solution", "optimize_link"]
