"""Changing the antennas of a link, and the order of an antenna's ports."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from models.link import Link
from models.network import Network


def rewired(model: Network, drives: tuple[int, ...]) -> Network:
    """The antenna with its pixel ports in the order of the coder's entries that drive them."""
    ports = np.array([0, *(port + 1 for port in drives)])
    return model.through(
        np.eye(len(ports), dtype=np.complex128)[:, ports], model.z[np.ix_(ports, ports)]
    )


def with_models(link: Link, change: Callable[[int, Network], Network]) -> Link:
    """The link with `change` applied to each pixel antenna; transmit ones are numbered first."""
    models = [change(a, m) if m.switch_count else m for a, m in enumerate(link.antennas)]
    return replace(link, tx=tuple(models[: len(link.tx)]), rx=tuple(models[len(link.tx) :]))


def remodelled(link: Link, change: Callable[[int, Network], Network]) -> Link:
    """`with_models`, and the coupling follows any reordering of ports and any shunt across them.

    Such a change multiplies the modes by a matrix T, and so the coupling by T^T and T. Further
    modes that are the unit matrix find T.
    """
    if link.mutual is None:
        return with_models(link, change)
    inward = [np.eye(len(model.z), dtype=np.complex128) for model in link.antennas]

    def traced(antenna: int, model: Network) -> Network:
        changed = change(antenna, replace(model, modes=np.vstack([model.modes, inward[antenna]])))
        modes, inward[antenna], added = np.split(
            changed.modes, [model.n_eff, model.n_eff + len(model.z)]
        )
        return replace(changed, modes=np.vstack([modes, added]))

    changed = with_models(link, traced)
    whole = block_diag(*inward[: len(link.tx)])
    return replace(changed, mutual=whole.T @ link.mutual @ whole)
