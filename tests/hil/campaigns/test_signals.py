"""SIGTERM ends a campaign or a comparison as Ctrl-C does, wherever it lands."""

import signal

import pytest

import hil

SWALLOWING = """
import signal
def move():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException:
        pass
"""


def test_a_call_that_swallows_it_ends_the_campaign_and_is_not_done(cli, campaign, tmp_path):
    (tmp_path / "rail.py").write_text(SWALLOWING)
    ended = cli("campaign", "run", campaign('[[step]]\ncall = "rail.py:move"'))
    assert ended.status == 130 and "to go on: hil campaign resume" in ended.err
    assert {point.status for point in hil.campaign_status().points} == {"pending"}


@pytest.mark.parametrize(
    ("words", "where", "hint"),
    [
        (["campaign", "run", "night.toml"], "hil.campaigns.worker.search_outcome", "resume"),
        (["compare", "bench.toml", "--strategy", "random"], "hil.studies.batches._work", "again"),
    ],
)
def test_it_needs_no_open_bench(cli, campaign, mocker, words, where, hint):
    campaign()
    mocker.patch(where, side_effect=lambda *_: signal.raise_signal(signal.SIGTERM))
    ended = cli(*words)
    assert ended.status == 130 and hint in ended.err
