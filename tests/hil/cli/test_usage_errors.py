import json

import pytest


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("runs list extra --json", "extra"),
        ("--json runs list --colour", "--colour"),
        ("demo --seed two --json", "--seed"),
        ("calibrate --json", "Missing argument"),
    ],
)
def test_a_usage_error_is_one_json_object(cli, words, cause):
    ended = cli(*words.split())
    printed = json.loads(ended.out)
    assert ended.status == printed["exit_status"] == 2
    assert cause in printed["error"] and cause in ended.err


def test_help_and_plain_usage_errors_print_no_json(cli):
    assert cli("runs", "list", "extra").out == ""
    assert "exit_status" not in cli("runs", "list", "--help", "--json").out
