"""Whether a thread waits at a breakpoint."""

from types import FrameType

# Where a thread waits: in pdb and the debuggers built on it (ipdb, pudb, IDLE's), and in pydevd
# (PyCharm, VS Code, Jupyter). Each function is paired with parts of a module's name.
_WAITS = {"interaction": ("db", "debugger"), "do_wait_suspend": ("pydevd",)}


def waits_in_debugger(frame: FrameType | None) -> bool:
    """`frame` is the thread's innermost."""
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("hil.bench."):  # a reading that was asked for at the prompt
            return False
        if any(part in module for part in _WAITS.get(frame.f_code.co_name, ())):
            return True
        frame = frame.f_back
    return False
