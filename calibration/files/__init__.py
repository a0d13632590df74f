"""Calibration files: what they hold, where they are kept, and how they are shown."""
