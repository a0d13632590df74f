"""The transmit channels' compression, phases and leakage, and the settling time."""
