"""Seeing a user's strategy begin its clean-up, so that RF is off before that runs.

A `finally` may park a positioner or wait at a plot. When the loop ends the strategy, it has muted
already. But Python tells nobody when a function returns or raises by itself, except a tracer.
"""

import ast
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any


@dataclass
class _Lines:
    """Of one function. `cleaning` are those of its `finally` blocks and of each `with` itself.

    `closing` are those among them that stand at its end, and `returning` its `return` statements.
    """

    cleaning: dict[int, range] = field(default_factory=dict)  # with the lines that each covers
    closing: set[int] = field(default_factory=set)
    returning: set[int] = field(default_factory=set)


class CleanUpWatch:
    """Calls `mute` when a function that took the latest reading cleans up on its way out.

    An error is the way out for any function, and a return only for the `strategy` itself. Other
    blocks belong to one step of a search, after which it may still read an instrument of its own,
    and so needs the setting on the air.
    """

    def __init__(self, strategy: Callable[..., object], mute: Callable[[], None]) -> None:
        self._code, self._mute = getattr(inspect.unwrap(strategy), "__code__", None), mute
        self._functions: dict[CodeType, _Lines] = {}
        # For each frame: the line that measured, its latest line, and whether it is the strategy.
        self._frames: dict[FrameType, tuple[int, int, bool]] = {}
        self._raising = False

    def measuring(self) -> None:
        """For the strategy's stack, as it asks for a reading."""
        frames = [frame for frame, _ in traceback.walk_stack(sys._getframe()) if _is_users(frame)]
        self._frames, self._raising, own = {}, False, True
        for frame in reversed(frames):
            lines, own = self._lines(frame.f_code), own or frame.f_code is self._code
            # Tracing slows Python down, so a strategy with no such block is spared it.
            if lines.cleaning and sys.gettrace() in (None, _follow_no_call):  # a debugger wins
                self._frames[frame] = frame.f_lineno, frame.f_lineno, own
                frame.f_trace = self._on_event
                sys.settrace(_follow_no_call)
            own &= frame.f_lineno in lines.returning or frame.f_code.co_name == "<lambda>"

    def close(self) -> None:
        self._frames = {}
        if sys.gettrace() is _follow_no_call:
            sys.settrace(None)

    def _on_event(self, frame: FrameType, event: str, argument: Any) -> Any:
        if event == "line" and frame in self._frames:
            (measured, before, own), line = self._frames[frame], frame.f_lineno
            self._frames[frame], lines = (measured, line, own), self._lines(frame.f_code)
            covered = lines.cleaning.get(line, range(0))
            ending = own and (line in lines.closing or before in lines.returning)
            # A `with` may be there to catch the error, so it counts only around the reading.
            failing = self._raising and (line >= covered.stop or measured in covered)
            if before in covered and (ending or failing):
                self._frames = {}
                self._mute()
        self._raising = event == "exception" or (self._raising and event == "return")
        return self._on_event

    def _lines(self, code: CodeType) -> _Lines:
        if code not in self._functions:
            self._functions[code] = lines = _Lines()
            linecache.checkcache(code.co_filename)
            with suppress(SyntaxError, ValueError):
                for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
                    if isinstance(node, ast.FunctionDef) and _begins(node, code):
                        _gather(lines, node.body, last=True, looped=False)
        return self._functions[code]


def _follow_no_call(frame: FrameType, event: str, argument: Any) -> None:
    """Python follows the chosen frames only while the thread has some tracer."""


def _is_users(frame: FrameType) -> bool:
    return not str(frame.f_globals.get("__name__")).startswith("hil.")


def _begins(function: ast.FunctionDef, code: CodeType) -> bool:
    return code.co_firstlineno == min(
        [function.lineno, *(d.lineno for d in function.decorator_list)]
    )


def _gather(lines: _Lines, body: list[ast.stmt], *, last: bool, looped: bool) -> None:
    """`last` says that nothing but a `return` follows this body."""
    for place, node in enumerate(body):
        rest, span = body[place + 1 :], range(node.lineno, (node.end_lineno or 0) + 1)
        ends = isinstance(rest[0], ast.Return) if rest else last
        if isinstance(node, ast.Return):
            lines.returning.update(span)
        elif isinstance(node, ast.With):  # on the way out, Python comes back to its first line
            first = node.body[0].lineno
            lines.cleaning |= dict.fromkeys(range(span.start, first), range(first, span.stop))
            lines.closing.update(range(span.start, first) if ends else ())
        elif isinstance(node, ast.Try | ast.TryStar) and node.finalbody:
            first = node.finalbody[0].lineno
            lines.cleaning |= dict.fromkeys(range(first, span.stop), range(span.start, first))
            lines.closing.update(range(first, span.stop) if ends or not looped else ())
        loop = isinstance(node, ast.For | ast.While)
        for inner in () if isinstance(node, ast.FunctionDef | ast.ClassDef) else _bodies(node):
            _gather(lines, inner, last=ends and not loop, looped=looped or loop)


def _bodies(node: ast.AST) -> Iterator[list[ast.stmt]]:
    for name in ("body", "orelse", "finalbody"):
        yield getattr(node, name, [])
    for branch in (*getattr(node, "handlers", ()), *getattr(node, "cases", ())):
        yield branch.body
