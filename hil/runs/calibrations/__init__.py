"""Calibration files: what they hold, where they are kept, and how a run takes them on."""
