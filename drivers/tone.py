"""The amplitude and phase of one tone in a block of samples."""

import numpy as np

from models.arrays import Complexes

# Zero padding of the FFT. At 16, a tone between two bins loses under 0.02 dB; more costs time.
_PADDING = 16


def strongest_tone(samples: Complexes, lowest: float, highest: float) -> Complexes:
    """Each row's phasor at mid-capture, for the one frequency that is strongest over all rows.

    `samples` is (channels, count), and the band to search is in cycles a sample.
    """
    count = samples.shape[1]
    spectrum = np.fft.fft(samples, _PADDING * count)
    frequencies = np.fft.fftfreq(_PADDING * count)
    power = np.sum(np.abs(spectrum) ** 2, axis=0)
    peak = np.argmax(np.where((lowest <= frequencies) & (frequencies <= highest), power, -1.0))
    phasors: Complexes = (
        spectrum[:, peak] / count * np.exp(1j * np.pi * frequencies[peak] * (count - 1))
    )
    return phasors
