"""Servers that put the simulated world behind the instruments' own protocols, on loopback only."""
