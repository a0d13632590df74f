"""Finding out which checks a meter answers, so that a firmware without one costs only that one."""

from collections.abc import Callable

from drivers.errors import InstrumentFault
from drivers.visa_line import VisaLine

# Silence that leaves no error in the queue may be a lost reply. More tries each cost a timeout.
_TRIES = 2


class KnownQueries:
    """It lasts across reconnections: a query that was once answered must be answered again."""

    def __init__(self, line: VisaLine) -> None:
        self._line = line
        self._answered: dict[str, bool] = {}

    @property
    def unanswered(self) -> list[str]:
        return [query for query, answered in self._answered.items() if not answered]

    def ask(self, query: str, drain_errors: Callable[[], str]) -> str | None:
        """The reply, or None if the meter does not know the query."""
        if query in self._answered:
            return self._line.query(query) if self._answered[query] else None
        for _ in range(_TRIES):
            try:
                reply = self._line.query(query)
            except InstrumentFault:
                self.start_afresh()
                if drain_errors():
                    break
            else:
                self._answered[query] = True
                return reply
        self._answered[query] = False
        return None

    def start_afresh(self) -> None:
        """Back in step, or a fault if the meter itself has gone."""
        self._line.close()
        self._line.open()
