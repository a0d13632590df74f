"""A plan's readings, kept small however long it runs."""

import pickle
import zlib
from collections.abc import Iterator, Sequence
from typing import overload

from models.setting import Reading

# Readings are packed this many at a time, and at least as many stay as they are. Fewer save memory
# in short runs, and make more strategies unpack what they look back on.
BLOCK = 2000


class ReadingList(Sequence[Reading]):
    """A reading takes about 1 kB as Python's objects, and a tenth of that packed.

    The packed bytes never leave this object.
    """

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._latest: list[Reading] = []
        self._opened: tuple[int, list[Reading]] = -1, []
        self._packing = True
        self.spent = 0  # Of the budget, by the last reading's index.

    def append(self, reading: Reading) -> None:
        self._latest.append(reading)
        self.spent = reading.index + 1
        if len(self._latest) == 2 * BLOCK and self._packing:
            self._blocks.append(zlib.compress(pickle.dumps(self._latest[:BLOCK]), 1))
            del self._latest[:BLOCK]

    def unpacked(self) -> list[Reading]:
        """All of them, for a caller that may ask after every reading. None is packed again."""
        if self._packing:
            self._latest, self._blocks, self._packing = list(self), [], False
        return self._latest

    def __len__(self) -> int:
        return BLOCK * len(self._blocks) + len(self._latest)

    def __iter__(self) -> Iterator[Reading]:
        for number in range(len(self._blocks)):
            yield from self._block(number)
        yield from self._latest

    @overload
    def __getitem__(self, index: int) -> Reading: ...
    @overload
    def __getitem__(self, index: slice) -> list[Reading]: ...
    def __getitem__(self, index: int | slice) -> Reading | list[Reading]:
        if not self._blocks:
            return self._latest[index]
        places = range(len(self))[index]
        return self._at(places) if isinstance(places, int) else list(map(self._at, places))

    def _at(self, place: int) -> Reading:
        if (recent := place - BLOCK * len(self._blocks)) >= 0:
            return self._latest[recent]
        return self._block(place // BLOCK)[place % BLOCK]

    def _block(self, number: int) -> list[Reading]:
        if self._opened[0] != number:
            self._opened = number, pickle.loads(zlib.decompress(self._blocks[number]))
        return self._opened[1]
