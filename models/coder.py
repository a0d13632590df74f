"""Antenna coders: strings of Q bits, switch 0 first; 0 is closed (on) and 1 is open (off)."""

import numpy as np

from models.arrays import Bits
from models.errors import InputError


def to_bits(coder: str, switches: int) -> Bits:
    """The coder as an array of shape (Q,), checked against the antenna's switch count."""
    if len(coder.split()) == switches > 1:
        # As an optimiser's fractions or signs arrive, through `coder_text`.
        raise InputError(f"a coder holds only 0 (closed) and 1 (open), not {coder!r:.200}")
    if len(coder) != switches:
        raise InputError(f"the coder has {len(coder)} bits but the antenna has {switches} switches")
    if coder.strip("01"):
        raise InputError(f"a coder holds only 0 (closed) and 1 (open), not {coder!r}")
    return np.frombuffer(coder.encode("ascii"), dtype=np.uint8) - np.uint8(ord("0"))


def to_coder(bits: Bits) -> str:
    """The string form of an array of shape (Q,)."""
    return (bits.astype(np.uint8) + np.uint8(ord("0"))).tobytes().decode("ascii")
