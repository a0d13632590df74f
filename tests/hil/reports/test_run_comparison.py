import math

import pytest

import hil


def test_runs_are_set_beside_the_first_with_what_else_differs(
    cli, small_bench, climb, cut_at, unplotted, tmp_path
):
    spec = hil.load_bench(small_bench)
    first, same, other = (
        hil.run(bench, strategy="climb", budget=budget, seed=seed, notes=["<b>wet</b>"])
        for bench, budget, seed in (
            (spec, 30, 0),
            (spec, 35, 0),
            (spec.derive(tx_gain_db=-13), 30, 1),
        )
    )
    with pytest.raises(KeyboardInterrupt):
        hil.run(spec, strategy="climb", budget=30, on_event=cut_at(5))
    names = first.run_id, same.run_id[-6:], other.run_id, "last"
    result = cli("runs", "compare", *names, "--json").json
    expected_db = 10 * math.log10(other.p_dc_w / first.p_dc_w)
    assert [run["over_first_db"] for run in result["runs"][2:]] == [
        pytest.approx(expected_db),
        None,
    ]
    (warning,) = result["warnings"]
    assert other.run_id in warning and "transmit gain" in warning and "channel" in warning
    assert "interrupted" in cli("runs", "compare", *names, "-o", "both.html").out
    page = (tmp_path / "both.html").read_text("utf-8")
    assert "&lt;b&gt;wet" in page and warning in page and other.setting.tx_coders[0] in page
    assert "from 2 to" in cli("runs", "compare", "last").err
    assert cli("runs", "compare", *names, "-o", small_bench).status == 2
