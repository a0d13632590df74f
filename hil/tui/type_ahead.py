"""Keys that arrive faster than the screen reacts, as they do over SSH.

Textual sends each key to whatever has the focus at that moment. Left to that, the first letters of
a note are taken as commands, and "Escape 1 r" starts the work of the wrong tab.
"""

import asyncio
from collections import deque
from typing import Any

from textual.app import App
from textual.events import Event
from textual.message_pump import MessagePump

# Shorter may send the next key to the wrong widget; longer lets a stuck widget hold up the keys.
_HANDLING_TIMEOUT_S = 5.0
# Passes with the focus unchanged. One can miss a change that is still queued; each delays a key.
_STABLE_PASSES = 2


class TypeAhead:
    """Holds each key back until the one before has moved the focus or opened its dialog."""

    def __init__(self, app: App[Any]) -> None:
        self._app = app
        self._keys: deque[Event] = deque()

    def __len__(self) -> int:
        return len(self._keys)

    def admits(self, key: Event) -> bool:
        """If not, the key is posted to the app again in its turn."""
        if self._keys and key is self._keys[0]:
            return True
        self._keys.append(key)
        if first := len(self._keys) == 1:
            self._app.run_worker(self._follow(), group="type-ahead")
        return first

    async def _follow(self) -> None:
        while self._keys:
            await _caught_up(self._app)
            await self._settled()
            self._keys.popleft()
            if self._keys:
                self._app.post_message(self._keys[0])

    async def _settled(self) -> None:
        """Trail the key as it bubbles up, then whatever it posted, until the focus stays put."""
        app, stable = self._app, 0
        while app.screen_stack and stable < _STABLE_PASSES:
            before = app.screen, app.focused
            for node in (app.focused or app.screen).ancestors_with_self:
                await _caught_up(node)
            stable = stable + 1 if app.screen_stack and before == (app.screen, app.focused) else 0


async def _caught_up(node: MessagePump) -> None:
    """Until it has handled the messages that it has now, or is gone."""
    handled = asyncio.get_running_loop().create_future()
    # Textual reads each callback's signature, which is slow for a built-in method.
    if node.call_later(lambda: handled.set_result(None)):
        either = [handled] if isinstance(node, App) else [handled, node.task]
        await asyncio.wait(either, timeout=_HANDLING_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
