"""The former names of `models.network`."""

import numpy as np

from models.arrays import Complexes
from models.network import SOURCE_OHM, Network, Pattern, fixed_antenna, loaded_currents

__all__ = ["SOURCE_OHM", "Pattern", "PatternModel", "fixed_antenna", "port_currents"]

PatternModel = Network


def port_currents(z: Complexes, loads: Complexes) -> Complexes:
    """i = [1; -(Z_PP + Z_L)^-1 z_PA] for loads of shape (..., Q); shape (..., Q + 1), in ampere."""
    follow = -loaded_currents(z[1:, 1:], loads, z[1:, :1])[..., 0]
    return np.concatenate([np.ones((*loads.shape[:-1], 1)), follow], axis=-1)
