"""Seeing a user's strategy begin its clean-up, so that RF is off before that runs.

A `finally` may park a positioner or wait at a plot. When the loop ends the strategy, it has muted
already. But Python tells nobody when a function returns or raises by itself, except a tracer.
"""

import ast
import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FrameType
from typing import Any, NamedTuple


class _Block(NamedTuple):
    """A `try` or `with`: the lines that it covers, and those that clean up after it."""

    covered: range
    cleaning: range


class CleanUpWatch:
    """Calls `mute` when the strategy leaves a block within which it took its latest reading.

    A block counts if an exception is leaving it, or else if it stands in the strategy's outermost
    function and in no loop. Others belong to one step of a search, after which the strategy may
    still read an instrument of its own, and so needs the setting on the air.
    """

    def __init__(self, mute: Callable[[], None]) -> None:
        self._mute = mute
        self._files: dict[str, dict[_Block, bool]] = {}
        self._open: dict[FrameType, dict[_Block, bool]] = {}
        self._raising = False

    def measuring(self) -> None:
        """For the strategy's stack, as it asks for a reading."""
        frames = [frame for frame, _ in traceback.walk_stack(sys._getframe()) if _is_users(frame)]
        self._open, self._raising = {}, False
        for frame in frames:
            blocks = self._blocks_of(frame.f_code.co_filename).items()
            outermost = frame is frames[-1]
            around = {b: outermost and not looped for b, looped in blocks if frame.f_lineno in b[0]}
            # Tracing slows Python down, so a strategy with no such block is spared it.
            if around and sys.gettrace() in (None, _follow_no_call):  # a debugger goes first
                self._open[frame], frame.f_trace = around, self._on_event
                sys.settrace(_follow_no_call)

    def close(self) -> None:
        self._open = {}
        if sys.gettrace() is _follow_no_call:
            sys.settrace(None)

    def _on_event(self, frame: FrameType, event: str, argument: Any) -> Any:
        for block, last in self._open.get(frame, {}).items() if event == "line" else ():
            if (last or self._raising) and frame.f_lineno in block.cleaning:
                self._open = {}
                self._mute()
        self._raising = event == "exception" or (self._raising and event == "return")
        return self._on_event

    def _blocks_of(self, path: str) -> dict[_Block, bool]:
        if path not in self._files:
            linecache.checkcache(path)
            self._files[path] = {}
            with suppress(SyntaxError, ValueError):
                tree = ast.parse("".join(linecache.getlines(path)))
                self._files[path] = dict(_blocks(tree, looped=False))
        return self._files[path]


def _follow_no_call(frame: FrameType, event: str, argument: Any) -> None:
    """Python follows the chosen frames only while the thread has some tracer."""


def _is_users(frame: FrameType) -> bool:
    return not str(frame.f_globals.get("__name__")).startswith("hil.")


def _blocks(node: ast.AST, *, looped: bool) -> Iterator[tuple[_Block, bool]]:
    """Each with whether it stands in a loop of its function."""
    if isinstance(node, ast.Try | ast.TryStar) and node.finalbody:
        first = node.finalbody[0].lineno
        yield _Block(range(node.lineno, first), range(first, (node.end_lineno or 0) + 1)), looped
    elif isinstance(node, ast.With):
        first = node.body[0].lineno  # on the way out, Python comes back to the line of the `with`
        yield _Block(range(first, (node.end_lineno or 0) + 1), range(node.lineno, first)), looped
    looped = isinstance(node, ast.For | ast.While) or (
        looped and not isinstance(node, ast.FunctionDef)
    )
    for child in ast.iter_child_nodes(node):
        yield from _blocks(child, looped=looped)
