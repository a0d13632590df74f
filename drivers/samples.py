"""Weights as the 16-bit samples of a 12-bit converter."""

import cmath

# Leakage does not shrink with the samples, so they run high: 1.2 dB under full scale, which
# leaves room for the interpolation filters.
UNIT_WEIGHT = 28672
# The converter takes the top 12 of the 16 bits.
_STEP = 16


def quantise(weight: complex) -> complex:
    """The nearest sample. Clients cast unchecked: 32768 becomes -32768, and NaN becomes 0."""
    if not cmath.isfinite(weight) or abs(weight) > 1 + 1e-9:
        raise ValueError(f"a weight's modulus is at most 1, not {weight}")
    steps = weight * UNIT_WEIGHT / _STEP
    return complex(round(steps.real), round(steps.imag)) * _STEP
