"""Ctrl-C that arrives while a compiled kernel runs."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unmasked_interrupts() -> Iterator[None]:
    """Raise an interrupt as itself, so that nothing takes it for a failure and tries again.

    Python handles the signal while numba wraps the kernel's result. numba does not look for an
    exception there, so it comes out as the cause of a `SystemError`, or of a chain of them.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if cause is None or isinstance(cause, Exception):
            raise
        raise cause from None
