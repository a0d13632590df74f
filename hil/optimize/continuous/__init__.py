"""Continuous antenna coding: a reactance in place of each switch."""
