import gzip
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import hil
from hil.cli import output

CHECKOUT = Path(__file__).parents[3]


def python(*words, cwd):
    return subprocess.run([sys.executable, *words], cwd=cwd, capture_output=True, text=True)


def test_help_loads_no_heavy_library(tmp_path):
    ended = python("-X", "importtime", "-m", "hil", "--help", cwd=tmp_path)
    loaded = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "demo" in ended.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "pydantic", "matplotlib", "textual", "pyvisa"}


def test_muting_by_hand_waits_for_no_solver_or_compiler(tmp_path, small_bench):
    ended = python("-X", "importtime", "-m", "hil", "safe", small_bench, cwd=tmp_path)
    loaded = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "nothing to mute" in ended.stdout
    assert "hil.bench.safe" in loaded
    assert not loaded & {"scipy.linalg", "scipy.special", "numba", "matplotlib", "skrf"}


@pytest.mark.parametrize("words", ["runs list", "runs show", "campaign status"])
def test_looking_at_a_store_loads_no_numerical_library(tmp_path, words):
    (tmp_path / "hil-runs").mkdir()
    fixture = CHECKOUT / "tests/release/format-1.sqlite.gz"
    (tmp_path / "hil-runs/runs.sqlite").write_bytes(gzip.decompress(fixture.read_bytes()))
    ended = python("-X", "importtime", "-m", "hil", *words.split(), cwd=tmp_path)
    loaded = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "completed" in ended.stdout
    assert "sqlite3" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "matplotlib"}


@pytest.mark.parametrize("name", ["models.py", "drivers/__init__.py"])
def test_a_shadowed_package_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('the file was run')")
    assert f"{Path(name)} shadows the package" in python("-c", "import hil", cwd=tmp_path).stderr


def test_a_folder_of_data_with_a_packages_name_shadows_nothing(tmp_path):
    (tmp_path / "calibration").mkdir()
    assert python("-c", "import hil", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (hil.InputError("bad [b]key"), 2),
        (hil.BenchFault("bad [b]key"), 1),
        (KeyError("bad [b]key"), 1),
        (PermissionError(13, "bad [b]key", "store"), 2),
    ],
)
def test_errors_are_one_message_and_a_status(cli, mocker, error, status):
    mocker.patch("hil.runs.store.folder.Store.runs", side_effect=error)
    ended = cli("--json", "runs", "list")
    assert ended.status == ended.json["exit_status"] == status
    assert "bad [b]key" in ended.err
    assert "Traceback" not in ended.err
    with pytest.raises(type(error)):
        cli("runs", "list", "--debug")


def test_text_cannot_drive_the_terminal(capsys):
    output.print_fields([("Note", "\x1b[2J[red]x")])
    assert capsys.readouterr().out == "Note  ?[2J[red]x\n"


def test_a_long_table_is_laid_out_as_a_short_one(capsys):
    printed = []
    for count in (1, 500):
        output.print_table(("Run", "Power"), [("a\x1bbcde", 1), ("f", "")] * count)
        printed.append(capsys.readouterr().out.splitlines())
    assert printed[1] == printed[0] + printed[0][1:] * 499


def test_a_warning_clears_the_progress_bars_line_first(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with output.progress_bar() as bar:
        bar.add_task("working", total=2)
        bar.refresh()
        output.note("[red]said")
    assert "\x1b[2K[red]said\n" in capsys.readouterr().err


def test_every_public_name_resolves_and_is_typed_and_documented():
    source = Path(hil.__file__).read_text(encoding="utf-8")
    page = (CHECKOUT / "docs/python-api.md").read_text(encoding="utf-8")
    for name in hil.__all__:
        assert getattr(hil, name) is not None
        assert f"import {name} as {name}" in source
        assert f"`{name}" in page


@pytest.mark.usefixtures("unscored")
def test_the_example_runs(hasty, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(CHECKOUT / "examples/run_and_load.py"))
    assert "dB over the baseline" in capsys.readouterr().out
    assert [run.header.kind for run in hil.list_runs()] == ["run", "manual"]
