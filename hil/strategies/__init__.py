"""Strategies propose settings and are told readings. They do no I/O and read no clock."""
