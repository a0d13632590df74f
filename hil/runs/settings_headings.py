"""What a heading in a table of settings means: a part of a setting, a near miss, or a label."""

import re
import unicodedata
from collections.abc import Collection
from difflib import SequenceMatcher
from typing import Literal

# A `part` is meant to be applied. The `level` and a `phase` may be, and `bench` is anything else
# that its author could expect the bench to follow.
Resemblance = Literal["part", "level", "phase", "bench"]

KEY = re.compile(r"(tx|rx)\d+_(coder|states|biases_v|weight_re|weight_im)|backoff_db")
_PARTS = {
    "coder": "coder",
    "states": "states",
    "biases": "biases_v",
    "biasesv": "biases_v",
    "weightre": "weight_re",
    "weightim": "weight_im",
}
# A misspelling is at least this like its word. Lower would take "takeoff" for a backoff.
_ALIKE = 0.76
_NO_MISSPELLINGS = r"(en|de)coders?|code[ds]?|co(ld|ol|v|rn)er|attention|phrase|phasor|pause|powder"

# Each is matched against whole words.
_SAYS_LABEL = (
    r"labels?|notes?|comments?|name|meas(ured)?|expected|predicted|sim(ulated)?|received|harvested"
)
_PART = (
    r"codes?|codewords?|bits|states?|bias(es)?|ph|phases?|amp|ampl|amplitudes?|mag|magnitudes?|abs"
    r"|arg|re|im|real|imag\w*|w|wt|wgt|coeff?\w*|on|enabled?|muted?"
)
_LEVEL = (
    r"(tx|rf)?(gain|power|pow|pwr|level|lvl|atten\w*|attn?)s?(dbm?)?|amp|ampl|amplitudes?|mag"
    r"|magnitudes?|[io]?bo|pad|drive|scale|reduction|ptx|pt|pout|eirp"
)
_PHASE = r"(tx|rx)?phases?(shift)?(deg|rad)?"
# Beside these, a word for a level still means the transmitter's.
_NEUTRAL = (
    r"\d+|dbm?|dbfs|[mu\u03bc]?w|watts?|lin(ear)?|percent|pct|in|of|p|rf|tx|transmit\w*|out(put)?"
    r"|input|source|radio|sdr|pluto|gen(erator)?|hardware|hw|set(ting|point)?|target|rel(ative)?"
    r"|offset|extra|total|step|signal|carrier|digital|factor|value|ant(enna)?|ch(an(nel)?)?"
)
_RECEIVED = r"rx|dc|dbi|noise|load|rect(ifier)?|meter|sensor|path|baseline|uncertainty|error"
_PLACE = r"[xyz]|[cm]?m|pos(ition)?|height|distance|temp(erature)?|az(imuth)?|elevation|tilt|id"
_BENCH = r"freq\w*|repeats?|settling\w*|dwell\w*|delay\w*|switch(es)?|sw|bias(es)?|att(n|en\w*)?"


def heading_key(heading: str) -> str:
    """The export's spelling of a heading such as "TX 0 Coder", "weightTx0Re" or "Backoff (dB)"."""
    words = _words(heading)
    ends = [word for word in words if word in ("tx", "rx")]
    numbers = [word for word in words if word.isdecimal()]
    rest = [word for word in words if word not in (*ends, *numbers)]
    for part in ("".join(rest), "".join(reversed(rest))):
        if len(ends) == len(numbers) == 1 and part in _PARTS:
            return f"{ends[0]}{int(numbers[0])}_{_PARTS[part]}"
        if part in ("backoffdb", "txbackoffdb") and ends in ([], ["tx"]) and not numbers:
            return "backoff_db"
    return re.sub(r"(?<=[tr]x)_(?=\d)", "", "_".join(words))


def resemblance(heading: str) -> Resemblance | None:
    """What a heading that is no key could be meant as. None for a plain label."""
    words = _words(heading)
    text = " ".join(words)

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words)

    numbered = any(map(str.isdecimal, words))
    antenna = bool(re.search(r"([tr]x|\b(ant(enna)?|ch(an(nel)?)?|el(ement)?)) \d", text))
    of_an_end = antenna or has("tx|rx")
    if _spells(words, "backoff") and not has("labels?|notes?|comments?|meas(ured)?"):
        return "part"
    if has(_SAYS_LABEL) or re.search(r"\bs [1-4][1-4]\b", text):
        return None
    if (
        re.fullmatch(r"((tx|rf|output|radio) ?)?(mute|enable)d?|(tx|rf) ?(on|off)|back db", text)
        or (_spells(words, "weight") and not has("k?g|grams?|lbs?|oz|n|sample"))
        or (of_an_end and _spells(words, "coder"))
        or (antenna and has(_PART) and not has(f"{_PLACE}|power|pwr"))
        or (of_an_end and has(r"codes?|states?|bias(es)?|amplitudes?|re|im|real|imag"))
        or ((of_an_end or numbered) and (has(_PHASE) or _spells(words, "phase")))
        or re.fullmatch(
            r"(w|re|im|real|imag) \d+( \w+)?|(re|im|real|imag) w \d+|[tr]x \d+( [iq])?", text
        )
    ):
        return "part"
    level = has(_LEVEL) or _spells(words, "attenuation") or _spells(words, "power")
    if (level or has("dbm?")) and not has(_RECEIVED):
        others = [word for word in words if not re.fullmatch(f"{_LEVEL}|{_NEUTRAL}", word)]
        misspelt = level and not has(_LEVEL)
        if len(others) <= misspelt or (level and has(r"tx|transmit\w*|atten\w*")):
            return "level"
        if level or has("tx|pin"):
            return "bench"
    if has(_PHASE):
        return "phase"
    unexplained = antenna and not has(_PLACE)
    return "bench" if unexplained or has(_BENCH) or _spells(words, "coder") else None


def is_export(keys: Collection[str]) -> bool:
    """Whether these are the headings of a run's or a campaign's export."""
    return {"reading", "utc", "purpose"} <= {*keys} or {"point", "kind", "run_id"} <= {*keys}


def _words(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading[:200])
    text = re.sub(r"dB(?=[mi]?(?![a-z]))", " db", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])|(?<=[TR]X)(?=[A-Z])", " ", text)
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"back[\W_]+off", "backoff", text.lower()))


def _spells(words: list[str], wanted: str) -> bool:
    """Whether one of the words holds the wanted one, or is a misspelling of it."""
    return any(
        wanted in word
        or sorted(word) == sorted(wanted)
        or (word[0] == wanted[0] and SequenceMatcher(None, word, wanted).ratio() >= _ALIKE)
        for word in words
        if not re.fullmatch(_NO_MISSPELLINGS, word)
    )
