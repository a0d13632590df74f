"""The README and the pages under docs/, as prose and fenced blocks.

Every page is found by itself. Its `sh` and `python` blocks are run, in order and in one folder, and
a `text` block holds lines that the block before it must print. A comment on the line above a block
changes that:

    <!-- not run: it needs hardware -->    its commands are only checked
    <!-- save as FILE -->                  it is written to that file
    <!-- add to FILE -->                   it is appended to that file
    <!-- last line of FILE -->             it replaces that file's last line
"""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)? *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
_NOTE = re.compile(r"(not run):? (.+)|(save as|add to|last line of) (\S+)")


@dataclass(frozen=True)
class Block:
    """`action` and `subject` are the two halves of the comment above it, if it has one."""

    language: str
    text: str
    action: str = ""
    subject: str = ""

    @property
    def commands(self):
        if self.language not in ("sh", "bat"):
            return []
        text = self.text.replace("\\", "/") if self.language == "bat" else self.text
        lines = text.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]


@dataclass(frozen=True)
class Page:
    path: Path

    @property
    def name(self):
        return self.path.relative_to(CHECKOUT).as_posix()

    @property
    def text(self):
        return self.path.read_text("utf-8")

    @property
    def prose(self):
        return _BLOCK.sub("", self.text)

    @property
    def quoted(self):
        """What stands between backticks in the prose."""
        return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", self.prose)]

    @property
    def blocks(self):
        blocks = []
        for note, language, text in _BLOCK.findall(self.text):
            found = _NOTE.fullmatch(note)
            assert found or not note, f"{self.name}: {note!r} is not a comment that the tests know"
            blocks.append(Block(language, text, *filter(None, found.groups() if found else ())))
        return blocks


def page(name):
    return Page(CHECKOUT / "docs" / name)


README = Page(CHECKOUT / "README.md")
PAGES = [README, *map(Page, sorted(CHECKOUT.glob("docs/**/*.md")))]
