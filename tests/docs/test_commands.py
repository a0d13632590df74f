"""Every command that the manual shows exists, with its flags, whether or not it can be run here."""

import ast
import re
import tomllib
from pathlib import PurePosixPath

import pytest

import hil
from hil.cli.app import command_tree
from tests.docs.manual import CHECKOUT, PAGES

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
FLAG = re.compile(r"--?[a-z][a-z-]*(?=[= ]|$)")


@pytest.fixture(scope="module")
def root():
    return command_tree()


def descend(command, words):
    """The command that `words` name, and the words that are left for it."""
    words = [word for word in words if word != "--debug"]
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        assert words[0] in command.commands, f"{command.name or 'hil'} has no command {words[0]}"
        command = command.commands[words.pop(0)]
    return command, words


def flags_of(command):
    return {"-h", "--help", *(flag for parameter in command.params for flag in parameter.opts)}


def flags_under(command):
    return flags_of(command).union(*map(flags_under, getattr(command, "commands", {}).values()))


def flags_in(words):
    return {found[0] for word in words if (found := FLAG.match(word))}


def check_install(words):
    """No index has this project, so it installs from a checkout, and an extra by its own name."""
    extras = PROJECT["optional-dependencies"]
    for word in (word for word in words if not word.startswith("-")):
        if found := re.fullmatch(r"\.(?:\[(.*)\])?", word):
            assert not found[1] or set(found[1].split(",")) <= set(extras)
        else:
            assert any(word in requirements for requirements in extras.values()), word


def check_other_program(program, words):
    if program == "pip":
        assert words[0] == "install"
        check_install(words[1:])
    elif program == "make":
        makefile = (CHECKOUT / "Makefile").read_text("utf-8")
        assert all(f"\n{word}:" in makefile for word in words if "=" not in word)
    elif program == "pytest":
        assert all((CHECKOUT / word).exists() for word in words if word.startswith("tests/"))
    elif program == "python" and words[0].endswith(".py") and "NAME" not in words[0]:
        script = (CHECKOUT / words[0]).read_text("utf-8")
        assert all(f'"{flag}"' in script for flag in flags_in(words))


@every_page
def test_commands_in_blocks_parse(page, root):
    for path, *words in (words for block in page.blocks for words in block.commands):
        program = PurePosixPath(path).name
        if program == "hil":
            command, rest = descend(root, words)
            if not {"-h", "--help", "--version"} & set(rest):
                command.make_context(command.name, rest)
        else:
            check_other_program(program, words)


@every_page
def test_commands_and_flags_in_the_prose_exist(page, root):
    known = flags_under(root)
    for span in page.quoted:
        path, *words = re.sub(r"[\"']|\[(?=-)", "", span).split() or [""]
        program = PurePosixPath(path).name
        if program == "hil":
            command, rest = descend(root, words)
            assert flags_in(rest) <= flags_of(command), span
        elif path.startswith("--"):
            assert flags_in([path, *words]) <= known, span
        elif words:
            check_other_program(program, words)


@every_page
def test_python_blocks_use_only_public_names(page):
    for block in (block for block in page.blocks if block.language == "python"):
        for node in ast.walk(ast.parse(block.text)):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "hil":
                assert node.attr in hil.__all__


@every_page
def test_no_command_hides_in_a_block_of_another_language(page):
    for block in (block for block in page.blocks if block.language not in ("sh", "bat")):
        assert not re.search(r"^\s*(\$ )?hil [a-z]", block.text, re.MULTILINE), block.text
