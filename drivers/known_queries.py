"""Finding out which checks an instrument answers, so that lacking one costs only that one."""

import math
from collections.abc import Callable, Sequence

from drivers.errors import InstrumentFault
from drivers.scpi_state import Held, joined
from drivers.visa_line import VisaLine

# Silence that leaves no error in the queue may be a lost reply. More tries each cost a timeout.
_TRIES = 2
# After this many queries have gone unanswered, silence is the instrument's habit, and each new
# query gets one brief try. More patience would take a sparse dialect minutes to connect; less
# would drop the checks of an instrument that is only slow.
_PATIENCE, _BRIEF_S = 2, 0.5


class KnownQueries:
    """It lasts across reconnections: a query that was once answered must be answered again."""

    def __init__(self, line: VisaLine) -> None:
        self._line = line
        self._answered: dict[str, bool] = {}

    @property
    def unanswered(self) -> list[str]:
        return [query for query, answered in self._answered.items() if not answered]

    @property
    def cautions(self) -> list[str]:
        queries = ", ".join(query for query in self.unanswered if ";" not in query)
        return [f"it does not answer {queries}, so that goes unchecked"] if queries else []

    def ask(self, query: str, drain_errors: Callable[[], str]) -> str | None:
        """The reply, or None if the instrument does not know the query or it is empty."""
        if not query or query in self._answered:
            return self._line.query(query) if self._answered.get(query) else None
        patient = len(self.unanswered) < _PATIENCE
        for _ in range(_TRIES if patient else 1):
            try:
                reply = self._line.query(query, at_most_s=math.inf if patient else _BRIEF_S)
            except InstrumentFault:
                self._start_afresh()
                if drain_errors():
                    break
            else:
                self._answered[query] = True
                return reply
        self._answered[query] = False
        return None

    def joins(self, held: Sequence[Held], drain_errors: Callable[[], str]) -> bool:
        """Whether it answers all of these in one reply, when asked in one message."""
        reply = self.ask(joined(held), drain_errors)
        if reply is not None and reply.count(";") == len(held) - 1:
            return True
        self._start_afresh()
        drain_errors()
        return False

    def _start_afresh(self) -> None:
        """Back in step, or a fault if the instrument itself has gone."""
        self._line.close()
        self._line.open()
