"""The manual's links lead somewhere, and every page can be reached."""

import re

import pytest

from tests.docs.manual import CHECKOUT, PAGES, README, Page


def links(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.prose):
        yield (page.path.parent / name if name else page.path).resolve(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(Page(target))


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_every_page_is_listed_in_the_readme_or_in_the_page_named_for_its_folder(page):
    folder = page.path.parent
    index = README if folder == CHECKOUT / "docs" else Page(folder.with_suffix(".md"))
    assert page.path.resolve() in {target for target, _ in links(index)}
