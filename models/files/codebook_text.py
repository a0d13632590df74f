"""The coders of a text codebook: one a row, whole or spread over cells, with any labels."""

import re
from collections import Counter
from itertools import dropwhile, islice, takewhile
from pathlib import Path

from models.errors import InputError
from models.files.csv_rows import DELIMITERS, Row, second_header, split_rows

# Room for titles, and for the caller to say by how much a codebook is over its own limit.
_MAX_ROWS = 10_000
_HEADER_WITHIN_ROWS = 100
_LONGEST_HEADING = 200
# A spreadsheet's #N/A or #DIV/0! starts no comment: that would drop a coder unseen.
_COMMENT = re.compile(r"#(?!N/A\b|[A-Z/0]+[!?])")
_BIT_AS_FLOAT = re.compile(r"([01])(?:\.0*)?(?:[eE][+-]?0+)?")
_SWITCH_WORDS = {"", "s", "sw", "switch", "b", "bit"}
_CODER_HEADING = re.compile(r"(\w+[ _])?(coder|codeword|code|bits)s?( ?\(.*\))?", re.IGNORECASE)
_LABEL_HEADING = re.compile(r"|#|index|idx|id|no\.?|number|row|label|name|unnamed.*", re.IGNORECASE)
_INVERTED = re.compile(
    r"(?<![\w.])(1\W{0,3}(=|means|for)\W{0,3}(closed|on|short)"
    r"|0\W{0,3}(=|means|for)\W{0,3}(open|off)"
    r"|(closed|on) ?= ?1|(open|off) ?= ?0|sw(itch)?[ _]?\d+[ _(]+(closed|on)(?=\)? sw))\b",
    re.IGNORECASE,
)
_RANGE = re.compile(r"(?<!\d)(\d{1,4})[ ,]*(?:\.{2,3}|…|:|-|(?:down ?)?to)[ ,]*[a-z_]* ?([01])\b")


def read_coders(path: Path | str, text: str) -> dict[str, str]:
    """Each coder, switch 0 first, by its line. A row that is no coder is given as it was typed."""
    rows, comments, delimiter = _rows(path, text)
    if not rows:
        return {}
    last = rows[-1][1]
    titles = list(takewhile(lambda row: not _holds_coder(row[1], last), rows))
    first_line = rows[min(len(titles), len(rows) - 1)][0]
    above = sorted(titles + [row for row in comments if row[0] < first_line])
    above = above[-_HEADER_WITHIN_ROWS:]
    header = _header(path, above, last, delimiter)
    start = header[0] if header else 0
    for comment in (row for row in comments if first_line < row[0] < rows[-1][0]):
        later = _header(path, [comment], last, delimiter)
        # A coder that is commented out has only bits after its first cell.
        if later and not all(map(_bits, later[1][1:])):
            families = _families(later[1])
            if families and families != _families(header[1] if header else []):
                raise second_header(path, start or first_line, later[0])
    body = [row for row in rows if row[0] > start]
    body = list(dropwhile(lambda row: row[0] < first_line and _is_title(row[1]), body))
    if not body:
        return {}
    coders = _coders(path, header, body, delimiter)
    _check_titles(path, above, len(next(iter(coders.values()))))
    return coders


def _rows(path: Path | str, text: str) -> tuple[list[Row], list[Row], str]:
    """The rows, the comments that stand on lines of their own, and the delimiter."""
    lines = text.split("\n")
    remarks = {n: line for n, line in enumerate(lines) if _COMMENT.match(line.lstrip())}
    if not any(line.strip() for n, line in enumerate(lines[1:], 1) if n not in remarks):
        # Nothing else holds a coder, so #1, #2 and so on are labels.
        remarks = {n: line for n, line in remarks.items() if not re.match(r"#\d+[,;\t]", line)}
    lines = ["" if n in remarks else line for n, line in enumerate(lines)]
    delimiter = _delimiter([line for line in lines if line.strip()][-_HEADER_WITHIN_ROWS:])
    split = list(islice(split_rows(path, "\n".join(lines), delimiter), _MAX_ROWS + 1))
    if len(split) > _MAX_ROWS:
        raise InputError(f"{path}: over {_MAX_ROWS:,} rows are too many for a codebook")
    rows = [(line, _uncommented(cells, delimiter)) for line, cells in split]
    comments = [(n + 1, [line.strip()]) for n, line in remarks.items()]
    return [row for row in rows if any(row[1])], comments, delimiter


def _delimiter(lines: list[str]) -> str:
    """The mark on most lines. Of equals the rarer kind wins: 1,0;0,0 has decimal commas."""
    bare = [re.sub(r'"[^"]*"|\s#\s.*', "", line[:20_000]) for line in lines]

    counts = {mark: sum(mark in line for line in bare) for mark in DELIMITERS.strip(" ")}
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] >= max(len(bare), 1) else " "


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    """A # starts a comment after a bit, but not within a label such as "beam #3"."""
    for place, cell in enumerate(cells):
        if "#" in cell and (mark := _COMMENT.search(cell)):
            before = cell[: mark.start()].strip()
            if _bits(before) or (place and not before and not re.match(r"#\d+$", cell)):
                cells = [*cells[:place], *[before] * bool(before)]
                break
    return [re.sub(r"^([01]),0+$", r"\1", c) for c in cells] if delimiter in ";\t" else cells


def _bits(cell: str) -> str:
    """The cell's bits, or nothing. Spreadsheets quote a coder, and exports put a "b" before it."""
    if not cell.strip("01"):
        return cell
    parts = re.findall(r"""[^\s,;"']+""", cell.removeprefix('="'))
    bits = "".join(bit[1] if (bit := _BIT_AS_FLOAT.fullmatch(part)) else part for part in parts)
    bits = bits.removeprefix("b")
    return "" if bits.strip("01") else bits


def _holds_coder(cells: list[str], last: list[str]) -> bool:
    """Whether a row has about as many bits as the file's last one, and is not a header."""
    count, usual = (sum(len(_bits(cell)) for cell in row) for row in (cells, last))
    numbers = [cell for cell in cells if cell.isdecimal() and len(cell) < 5]
    counting = len(set(numbers)) == len(numbers) > 1 and (
        (len(numbers) > 3 and "2" in numbers)
        or (len(numbers) == len(cells) == 3 and "2" in numbers and all(map(_bits, last)))
        or (not cells[0].isdecimal() and _LABEL_HEADING.fullmatch(cells[0]) and last[0])
    )
    lettered = len(cells) > 1 and sum(cell.startswith("b") for cell in cells) > len(cells) / 2
    if counting or (lettered and len(set(cells)) == len(cells) and cells != last):
        return False
    labelled = count > 2 or (count == 2 and len(cells) == len(last))
    return 2 * count >= usual > 0 and (labelled or not _is_title(cells))


def _is_title(cells: list[str]) -> bool:
    """Words, as opposed to a coder with a slip in it."""
    marks = re.findall(r"""[^\s,;"']""", "".join(cells)) or [""]
    failed = any(cell.startswith("#") and not _COMMENT.match(cell) for cell in cells)
    return marks[0].isalpha() and 2 * sum(m in "01" for m in marks) < len(marks) and not failed


def _header(path: Path | str, above: list[Row], last: list[str], delimiter: str) -> Row | None:
    """The title or comment that heads the columns, if any. Numbered headings count most."""
    numbered_row = named_row = None
    packed = max(len(_bits(cell)) for cell in last)
    for line, cells in above:
        headings = _headings(path, cells, delimiter)
        families = _families(headings)
        numbered = sum(len(family) for family in families.values() if len(family) > 1)
        fits = len(headings) >= len(last) - 1 and 2 * numbered >= len(last) > 1
        # Headings out of order must be obeyed or refused, even if they do not fit the rows.
        switches = list(families.get("", {}).values())
        disordered = len(switches) > max(3, len(headings) / 2) and switches != sorted(switches)
        # A comment such as "# sizes 4, 8, 16" is as long as a small antenna's header.
        prose = 1 < len(switches) <= 3 and max(switches)[0] > 5
        named = any(_CODER_HEADING.fullmatch(h) or _LABEL_HEADING.fullmatch(h) for h in headings)
        if numbered > 1 and not prose and (fits or numbered == packed or disordered):
            numbered_row = line, headings
        elif named and len(headings) >= len(last) > 1 and (packed > 1 or len(last) > 3):
            named_row = line, headings
    return numbered_row or named_row


def _headings(path: Path | str, cells: list[str], delimiter: str) -> list[str]:
    """A header may be a comment, as from numpy.savetxt, and have a delimiter of its own."""
    if len(cells) == 1 or delimiter == " ":
        text = re.sub(r"^#+ *(?![,;\t|])|\s#\s.*", "", " ".join(cells))
        if (mark := _delimiter([text])) == " ":
            text = re.sub(r"(?i)\b(switch|sw|bit|port) +(?=\d)", r"\1", text)
        cells = next(split_rows(path, text.replace("\n", " "), mark), (0, [""]))[1]
    return [re.sub(r"\s#\s.*", "", cell[:_LONGEST_HEADING]) for cell in cells]


def _families(headings: list[str]) -> dict[str, dict[int, tuple[int, ...]]]:
    """The numbers in the headings, by their words and their place. Switches come under ""."""
    families: dict[str, dict[int, tuple[int, ...]]] = {}
    for place, heading in enumerate(headings):
        plain = re.sub(r"(?<=\d)\.0$|(?<=\d) ?\(.*\)$", "", heading)
        if numbers := tuple(map(int, re.findall(r"\d+", plain))):
            words = re.sub(r"[\W\d_]", "", plain).lower()
            families.setdefault("" if words in _SWITCH_WORDS else words, {})[place] = numbers
    return families


def _coders(
    path: Path | str, header: Row | None, body: list[Row], delimiter: str
) -> dict[str, str]:
    _check_not_transposed(path, body)
    line, headings = header or (0, [])
    source = f"{path}, line {line}"
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    first = _column(body, 0)
    if len(headings) == width - 1 and (first == ["0", "1"] or _is_label(first, leading=True)):
        headings = ["", *headings]  # R, and a table aligned by spaces, leave the index unheaded.
    named = [p for p, heading in enumerate(headings) if _CODER_HEADING.fullmatch(heading)]
    named = [p for p in named if any(len(_bits(cell)) > 1 for cell in _column(body, p))]
    if len(named) > 1:
        listed = " and ".join(repr(headings[place]) for place in named[:2])
        raise InputError(f"{source}: {listed} both hold coders; keep one of the columns")
    places = _switch_places(source, headings, body)
    if places and width > len(places) / 2:
        return {f"line {row[0]}": _headed_coder(path, row, headings, places) for row in body}
    if named and max(len(cells) for _, cells in body) <= len(headings):
        column = zip(body, _column(body, named[0]), strict=True)
        return {f"line {n}": _bits(cell) or cell for (n, _), cell in column}
    labels = _label_places([] if places else headings, body, width)
    coders = {
        f"line {n}": _bits(" ".join(c for p, c in enumerate(cells) if p not in labels))
        or delimiter.join(cells)
        for n, cells in body
    }
    for where, coder in coders.items() if places else ():
        if not coder.strip("01"):
            if len(coder) != len(places):
                raise InputError(f"{path}, {where}: {len(coder)} bits, {len(places)} headings")
            bits = dict(zip(sorted(places), coder, strict=True))
            coders[where] = "".join(bits[place] for place in places)
    return coders


def _column(body: list[Row], place: int) -> list[str]:
    return [cells[place] if place < len(cells) else "" for _, cells in body]


def _switch_places(source: str, headings: list[str], body: list[Row]) -> list[int]:
    """The columns in the order of their switches, or none if the headings are not numbered."""
    families = [family for family in _families(headings).values() if len(family) > 1]
    if len(families) > 1:  # Such as gain1 and gain2 beside the switches.
        of_bits = [f for f in families if any(all(map(_bits, _column(body, p))) for p in f)]
        families = of_bits or families
    if not families:
        return []
    places = sorted(place for family in families for place in family)
    rising = all(list(f.values()) == sorted(set(f.values())) for f in families)
    varying = [n for n in zip(*families[0].values(), strict=False) if len(set(n)) > 1]
    if len(varying) > 1:  # Such as r0c1: places on the antenna, which give no order.
        return places
    numbers = varying[0] if varying else (0,) * len(families[0])
    pins = re.match("pin|gp|io", headings[places[0]].lower())
    if len(families) > 1 or pins:
        if rising:
            return places
        problem = "do not say which switch each column is"
    # Switches count from 0 or from 1, and as a solver's ports, after the feed, from 2.
    elif sorted(numbers) == list(range(low := min(*numbers, 2), low + len(numbers))):
        return [place for _, place in sorted(zip(numbers, places, strict=True))]
    elif twice := [number for number, count in Counter(numbers).items() if count > 1]:
        problem = f"name switch {twice[0]} twice"
    else:
        low = min(*numbers, 1)
        problem = f"leave out switch {min({*range(low, low + len(numbers))} - {*numbers})}"
    raise InputError(
        f"{source}: the headings {headings[places[0]]!r} to {headings[places[-1]]!r} {problem}; "
        "head a column for each switch with sw0, sw1 and so on, in any order"
    )


def _headed_coder(path: Path | str, row: Row, headings: list[str], places: list[int]) -> str:
    line, cells = row
    if len(cells) > len(headings):
        raise InputError(
            f"{path}, line {line}: {len(cells)} cells under {len(headings)} headings; head every "
            "column, and quote a label that holds the separator"
        )
    bits = [_bits(cells[place]) if place < len(cells) else "" for place in places]
    for place, bit in zip(places, bits, strict=True):
        if not bit or (len(bit) > 1 and places != sorted(places)):
            cell = "".join(cells[place : place + 1])
            raise InputError(
                f"{path}, line {line}, column {headings[place]!r}: a switch is 0 (closed) or "
                f"1 (open), not {cell!r:.40}"
            )
    return "".join(bits)


def _label_places(headings: list[str], body: list[Row], width: int) -> set[int]:
    """Columns before and after the bits that are headed as labels, or that can only be labels."""

    def is_label(place: int) -> bool:
        column = _column(body, place)
        headed = place < len(headings) and _LABEL_HEADING.fullmatch(headings[place])
        return bool(headed and any(column)) or _is_label(column, leading=place < width - 1)

    widest = max(len(cells) for _, cells in body)
    labels = {*takewhile(is_label, range(widest)), *takewhile(is_label, range(widest)[::-1])}
    return labels if len(labels) < widest else set()


def _is_label(column: list[str], *, leading: bool) -> bool:
    """An index, or cells that are not bits. A slip among bits is neither."""
    if any(cell.startswith("#") and not _COMMENT.match(cell) for cell in column):
        return False
    if not any(map(_bits, column)):
        return len(column) > 1 or not column[0] or column[0][0].isalpha()
    index = all(cell.isdecimal() and len(cell) < 7 for cell in column)
    words = 2 * sum(not _bits(cell) for cell in column) > len(column)
    distinct = len(set(column)) == len(column) and not all(map(_bits, column))
    return leading and ((index and distinct) or words)


def _check_not_transposed(path: Path | str, body: list[Row]) -> None:
    if len(body) > 1 and all(re.fullmatch(r"(?i)sw(itch)?[\W_]*\d+", c[0]) for _, c in body):
        raise InputError(
            f"{path}, line {body[0][0]}: the rows are labelled as switches, such as "
            f"{body[0][1][0]!r:.40}; transpose the table, so that each row is a coder"
        )


def _check_titles(path: Path | str, above: list[Row], switches: int) -> None:
    """Refuse a title which says that the bits mean something else."""
    for line, cells in above:
        text = " ".join(cells)[:2000]
        if said := _INVERTED.search(text):
            raise InputError(
                f"{path}, line {line}: the file says {said[0]!r}, but in a coder 0 is closed and "
                "1 is open: invert the bits, and correct that line"
            )
        for span in _RANGE.finditer(text.lower()):
            if int(span[1]) - int(span[2]) == switches - 1 > 2:
                raise InputError(
                    f"{path}, line {line}: {span[0]!r} says that the last switch comes first: "
                    "write switch 0 first, or give each switch a column with its own heading"
                )
