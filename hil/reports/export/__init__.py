"""Readings and campaigns' points in other programs' formats."""
