"""The `hil` command. Its modules import numerical libraries only inside the commands."""

from hil.cli.app import main

__all__ = ["main"]
