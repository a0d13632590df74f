"""Checking a bench from its libraries to its RF paths, with a remedy for each failure."""

from hil.doctor.bundle import write_bundle
from hil.doctor.check import Check
from hil.doctor.examination import examine

__all__ = ["Check", "examine", "write_bundle"]
