"""A function that waits for its readings, run as a search that yields its requests.

The function gets a stack of its own, a greenlet, on the loop's thread. Unlike a second thread, that
leaves Ctrl-C, debuggers and plots working in it, and it never runs at the same time as the loop.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from greenlet import GreenletExit, getcurrent, greenlet

from hil.strategies.clean_up import CleanUpWatch
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Request, Steps
from hil.strategies.trial import BudgetSpent, Trial, last_estimate
from models.errors import InputError
from models.link import Link
from models.setting import Reading, Setting

# A function that catches `BudgetSpent` this often would never end, so it is left where it stands.
# An optimiser may fairly try the rest of a generation first.
_MOST_REFUSALS = 1000


def blocking_search(
    function: Callable[[Trial], object],
    options: Mapping[str, Any],
    file_link: Link,
    mute: Callable[[], None] | None,
    ledger: Ledger,
) -> Steps[Found]:
    """A setting that the function returns is verified beside the best that it measured.

    `file_link` has the shape of the channels that users keep in files. If radios are real, `mute`
    silences them until the next reading. It is called before the function cleans up.
    """
    refusals = 0
    rest = mute or (lambda: None)
    watch = CleanUpWatch(function, rest)

    def take(request: Request) -> Reading:
        nonlocal refusals
        if getcurrent() is not stack:
            raise InputError(
                "trial.measure works only within the strategy's function and on its thread: "
                "the bench takes one reading at a time, so give the optimiser one worker"
            )
        if trial.readings_left:
            if mute is not None:
                watch.measuring()
            reading: Reading = stack.parent.switch(request)
            return reading
        rest()
        refusals += 1
        if refusals > _MOST_REFUSALS:
            stack.parent.switch(None)
        raise BudgetSpent

    def call() -> object:
        try:
            return function(trial)
        except BudgetSpent:
            return None

    trial, stack, first = (
        Trial(ledger, options, take, file_link),
        greenlet(call),
        len(ledger.readings),
    )
    try:
        answer = stack.switch()
        while not stack.dead and answer is not None:
            answer = stack.switch((yield from ledger.take(answer)))
    except BaseException as error:
        watch.close()
        rest()
        try:
            # Runs its own `finally` and `with` blocks. If it measures again it is left standing.
            if not stack.dead:
                stack.throw(error if isinstance(error, KeyboardInterrupt) else GreenletExit())
        except InputError as failure:  # the cause of the end is the news
            ledger.task.warn(f"while the strategy cleaned up: {failure}")
        raise
    finally:
        watch.close()
    if inspect.isgenerator(answer) or inspect.iscoroutine(answer):
        answer.close()
        raise InputError("a strategy calls trial.measure(setting): it has no `yield` or `async`")
    untried = (ledger.task.link.checked(answer),) if isinstance(answer, Setting) else ()
    if not untried and len(ledger.readings) == first:
        ledger.task.warn("the strategy measured nothing and returned no setting")
    reason = "the strategy returned" if trial.readings_left else "budget spent"
    return Found(untried, last_estimate(trial), reason=reason)
