"""Readers for files that other tools write: Touchstone, far-field exports and CSV tables."""
