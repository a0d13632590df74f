import re

from hil.cli.app import command_tree


def every_command(command, words=()):
    yield words
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from every_command(subcommand, (*words, name))


def test_no_help_page_shows_a_python_type_or_a_raw_range(cli):
    for words in every_command(command_tree()):
        finished = cli(*words, "--help")
        assert finished.status == 0
        assert not re.findall(r"<\w.*|.*[<>]=.*|\{\w.*|\[\[.*", finished.out), words


def test_showing_the_help_leaves_ranges_in_force(cli):
    assert "hil run [OPTIONS] BENCH" in re.sub(r"\x1b\[[\d;]*m", "", cli("run", "--help").out)
    assert cli("demo", "--seed", "-1").status == 2
