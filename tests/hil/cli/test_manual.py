"""The tutorial is followed to the letter, and the manual's links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import hil

CHECKOUT = Path(__file__).parents[3]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_the_tutorial_can_be_followed(cli, tmp_path):
    bench = tmp_path / "lab/bench.toml"
    for language, text in BLOCK.findall((CHECKOUT / "docs/tutorial.md").read_text("utf-8")):
        if language == "sh":
            for program, *words in map(shlex.split, text.splitlines()):
                finished = cli(*words)
                assert (program, finished.status) == ("hil", 0), finished.err
        elif language == "python":
            exec(text, {})
        else:
            *kept, last = bench.read_text("utf-8").splitlines(keepends=True)
            assert last.split()[0] == text.split()[0]
            bench.write_text("".join(kept) + text, "utf-8")
    assert "first try" in (tmp_path / "first.html").read_text("utf-8")
    assert list(tmp_path.glob("lab/bench.calibration/switches-*.png"))
    calibrated = hil.load_run("last").result
    assert not calibrated.warnings
    assert calibrated.share_of_optimum > 0.7


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in prose(PAGES[0])] == []
