from pathlib import Path

import pytest


@pytest.fixture
def write(bench_text, tmp_path):
    def call(*truth, **layout):
        (tmp_path / "bench.toml").write_text(bench_text(*truth, **layout), encoding="utf-8")

    return call


@pytest.mark.usefixtures("unplotted")
def test_findings_are_printed_and_kept_with_the_run(cli, write):
    write('switches.stuck_closed = ["board:3"]')
    done = cli("calibrate", "bench.toml", "switches", "rectifier", "transmitter")
    assert done.status == 0
    for printed in (done.out, cli("runs", "show", done.out.split()[1]).out):
        assert "switch 3 (pin board:3) is stuck closed" in printed
        assert "diode law" in printed
    assert "simulated" in done.out and "transmitter-001.png" in done.out


@pytest.mark.usefixtures("unplotted")
def test_json_holds_the_named_parts_alone(cli, write):
    write(tx="F")
    found = cli("calibrate", "bench.toml", "Rectifier", "--json").json
    assert list(found["results"]) == list(found["files"]) == ["rectifier"]
    assert Path(found["plots"]["rectifier"]).is_file()
    assert cli("runs", "list", "--json").json["runs"][0]["readings"] == found["readings"]


@pytest.mark.parametrize(
    "words, cause",
    [
        (["rectifer"], "rectifier"),
        (["switches"], "only fixed antennas"),
        (["--power-meter", "absent.csv"], "absent.csv"),
        (["transmitter", "--power-meter", "a.csv"], "belong to the calibration of the rectifier"),
        (["--switch-on", "on.s2p"], "belong to the calibration of the switches"),
    ],
)
def test_bad_input_is_refused_before_any_reading(cli, write, tmp_path, words, cause):
    write(tx="F")
    done = cli("calibrate", "bench.toml", *words)
    assert (done.status, cause in done.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


def test_a_folder_that_cannot_be_made_is_refused_before_any_reading(cli, write, tmp_path):
    write(tx="F")
    (tmp_path / "bench.calibration").write_text("in the way")
    done = cli("calibrate", "bench.toml")
    assert (done.status, "bench.calibration" in done.err) == (2, True)
    assert not (tmp_path / "hil-runs").exists()
