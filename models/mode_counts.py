"""Links and channels with more or fewer basis patterns for each antenna.

A calibrated or refitted model has the antenna file's basis first, and may go on with weak modes and
its cable's. Users' channels, given or written, have the file's alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from models.arrays import Complexes
from models.link import Link


def mode_counts(link: Link) -> list[int]:
    """N_eff of each antenna, transmit antennas first."""
    return [model.n_eff for model in link.antennas]


def narrowed(link: Link, counts: Sequence[int]) -> Link:
    """The link with only each antenna's first modes."""
    if mode_counts(link) == list(counts):
        return link
    pairs = zip(link.antennas, counts, strict=True)
    return link.with_antennas(replace(model, modes=model.modes[:count]) for model, count in pairs)


def resized(channel: Complexes, old: Link, new: Link) -> Complexes:
    """H_C of `old` in the shape of `new`: each pair of antennas' block is cut, or gains zeros."""
    result = np.zeros(new.channel_shape, dtype=np.complex128)
    rows, columns = zip(old.rows, new.rows, strict=True), zip(old.columns, new.columns, strict=True)
    for (old_rows, new_rows), (old_columns, new_columns) in product(rows, columns):
        source, target = channel[old_rows, old_columns], result[new_rows, new_columns]
        height, width = np.minimum(source.shape, target.shape)
        target[:height, :width] = source[:height, :width]
    return result
