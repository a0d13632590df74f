"""Flags that a controller and its guardian share, and that either can read without waiting."""

import mmap
import os
import sys
import tempfile
import uuid
from enum import IntEnum
from typing import Self


class Flag(IntEnum):
    BEAT = 0  # The controller has run since the guardian last looked.
    ALARM = 1  # The guardian took the controller for frozen. The controller clears it.
    MUTING = 2  # The guardian is at work on the radios, so the controller must wait.
    RELEASED = 3  # Since the alarm, the controller has muted the radios and closed its links.
    SIGNAL = 4  # The guardian has heard of a stop signal that was sent to the controller.
    STOP = 5  # The controller is ending its work, and wants the radios silent.
    SILENT = 6  # Since either of those, one of the two has confirmed every radio silent.
    HURRY = 7  # The operator waits for the controller to mute, and may then go on.


class Pulse:
    """`handle` names the memory: a descriptor for the guardian to inherit, or a tag on Windows."""

    def __init__(self, handle: int | str) -> None:
        self.handle = handle
        if sys.platform == "win32":
            self._memory = mmap.mmap(-1, len(Flag), tagname=str(handle))
        else:
            self._memory = mmap.mmap(int(handle), len(Flag))

    @classmethod
    def create(cls) -> Self:
        """Close a `handle` that is a descriptor once the guardian has it."""
        if sys.platform == "win32":
            return cls(f"pixel-wpt-hil-{uuid.uuid4()}")
        with tempfile.TemporaryFile(buffering=0) as file:
            file.write(bytes(len(Flag)))
            return cls(os.dup(file.fileno()))

    def __getitem__(self, flag: Flag) -> bool:
        return bool(self._memory[flag])

    def __setitem__(self, flag: Flag, value: bool) -> None:
        self._memory[flag] = value
