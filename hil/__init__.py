"""Controller for a wireless-power bench with pixel antennas."""

__version__ = "0.1.0"
