"""Controller for a wireless-power bench with pixel antennas."""
