"""The calibration procedure: it measures an open bench, fits, and keeps the files."""
