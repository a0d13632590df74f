"""Where an antenna's pixels and switches go on a grid of characters."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Reals

Place = tuple[int, int]

# Columns and rows from one pixel to the next, largest first.
_PITCHES = ((12, 6), (8, 4), (4, 2), (2, 2))
_STROKES = {(1, 0): "━", (0, 1): "┃", (1, 1): "╲", (1, -1): "╱"}  # noqa: RUF001
# Bits are grouped in fives, so that a switch's number can be counted by eye.
_GROUP = 5


@dataclass(frozen=True)
class Gap:
    """The characters of one switch, which are all `stroke` when it is closed."""

    cells: tuple[Place, ...]
    stroke: str

    @property
    def middle(self) -> Place:
        return self.cells[len(self.cells) // 2]


@dataclass(frozen=True)
class SwitchMap:
    """Places are (column, row). Without a `feed` the switches are rows of bits."""

    gaps: tuple[Gap, ...]
    fixed: dict[Place, str]
    feed: Gap | None = None

    @property
    def size(self) -> Place:
        places = [*self.fixed, *(gap.middle for gap in self.gaps)]
        return max(x for x, _ in places) + 1, max(y for _, y in places) + 1

    def nearest(self, column: int, row: int) -> int | None:
        """The switch at a place or next to it."""
        distance, switch = min(
            (abs(x - column) + 2 * abs(y - row), switch)
            for switch, gap in enumerate(self.gaps)
            for x, y in gap.cells
        )
        return (
            switch
            if distance <= (self.feed is not None) and (column, row) not in self.fixed
            else None
        )

    def beside(self, switch: int, step: int) -> int:
        """The next in reading order."""
        order = sorted(range(len(self.gaps)), key=lambda other: self.gaps[other].middle[::-1])
        return order[(order.index(switch) + step) % len(order)]

    def below(self, switch: int, step: int, column: int) -> int:
        """The one nearest to `column` in the next row down, or up."""
        middles = [gap.middle for gap in self.gaps]
        rows = sorted({row for _, row in middles})
        row = rows[(rows.index(middles[switch][1]) + step) % len(rows)]
        return min((abs(x - column), other) for other, (x, y) in enumerate(middles) if y == row)[1]


def switch_map(port_pixels: Reals | None, switches: int, width: int, height: int) -> SwitchMap:
    """The largest pixel grid that fits, or rows of bits if there is no geometry or no room."""
    if port_pixels is not None:
        # Rows count upward in an antenna, as in its plots, and downward on a screen.
        columns = np.unique(port_pixels[..., 0], return_inverse=True)[1].reshape(-1, 2)
        rows = np.unique(-port_pixels[..., 1], return_inverse=True)[1].reshape(-1, 2)
        for pitch in _PITCHES:
            wide = pitch[0] > 4
            if columns.max() * pitch[0] + 2 * wide < width and rows.max() * pitch[1] < height:
                return _grid(columns.tolist(), rows.tolist(), pitch) or _bits(switches, width)
    return _bits(switches, width)


def _grid(columns: list[list[int]], rows: list[list[int]], pitch: Place) -> SwitchMap | None:
    """None unless each port has a place of its own: between two neighbours, or under a pixel."""
    half = int(pitch[0] > 4)
    pixels, ports = {}, list[Gap]()
    for xs, ys in zip(columns, rows, strict=True):
        (x0, y0), (x1, y1) = ends = sorted(zip(xs, ys, strict=True))
        if not ports and ends[0] == ends[1]:  # A probe feed.
            ports.append(Gap(((half + x0 * pitch[0], y0 * pitch[1]),), ""))
            continue
        if (stroke := _STROKES.get((x1 - x0, y1 - y0))) is None:
            return None
        for x, y in ends:
            for dx in range(2 * half + 1):
                pixels[x * pitch[0] + dx, y * pitch[1]] = "█" if half else "■"
        steps = pitch[0] if y0 == y1 else pitch[1]
        inset = 1 + half * (y0 == y1)
        cells = tuple(
            (
                half + x0 * pitch[0] + (x1 - x0) * pitch[0] * step // steps,
                y0 * pitch[1] + (y1 - y0) * pitch[1] * step // steps,
            )
            for step in range(inset, steps - inset + 1)
        )
        ports.append(Gap(cells, stroke))
    if len({port.middle for port in ports}) < len(ports):
        return None
    return SwitchMap(tuple(ports[1:]), pixels, ports[0])


def _bits(switches: int, width: int) -> SwitchMap:
    """Each row begins with the number of its first switch."""
    margin = len(str(switches - 1)) + 1
    groups = max((width - margin) // (_GROUP + 1), 1)
    each = _GROUP * (groups if groups == 1 else groups // 2 * 2)
    gaps = []
    numbers: dict[Place, str] = {}
    for switch in range(switches):
        row, place = divmod(switch, each)
        gaps.append(Gap(((margin + 1 + place + place // _GROUP, row),), "0"))
        if not place:
            numbers |= {(x, row): c for x, c in enumerate(f"{switch:>{margin - 1}}:")}
    return SwitchMap(tuple(gaps), numbers)
