"""Each page is followed to the letter, in a folder of its own, and prints what it shows."""

import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import hil
from tests.docs import readers_files
from tests.docs.manual import PAGES, Block, page
from tests.warm_python import WarmPython

TUTORIAL = page("tutorial.md")
# Installers, benchmarks and the like, which test_commands.py checks without running them.
OTHER_PROGRAMS = {"make", "pip", "python", "pytest"}
SERVER_START_S = 120


class Reader:
    """Does what the blocks of one page say."""

    def __init__(self, cli, capsys, request, servers):
        self._cli, self._capsys, self._request, self._servers = cli, capsys, request, servers
        self._names, self._printed, self._served = {}, None, set()

    def follow(self, blocks):
        for block in blocks:
            if block.action == "not run":
                self._printed = None
            elif block.action:
                self._edit(Path(block.subject), block)
            elif block.language == "sh":
                readers_files.supply(block.text)
                self._printed = "".join(self._run(*words) for words in block.commands)
            elif block.language == "python":
                readers_files.supply(block.text)
                self._printed = self._execute(block.text)
            elif block.language == "text":
                self._compare(block.text)

    def _edit(self, path, block):
        readers_files.supply(block.text)
        kept = []
        if block.action != "save as":
            readers_files.supply(block.subject)
            kept = path.read_text("utf-8").splitlines(keepends=True)
        if block.action == "last line of":
            assert kept.pop().split()[0] == block.text.split()[0]
        path.write_text("".join(kept) + block.text, "utf-8")

    def _run(self, program, *words):
        if (program, *words[:1]) == ("python", "-c"):
            return self._execute(words[1])
        if program in OTHER_PROGRAMS:
            return ""
        assert program == "hil", f"mark the block with {program} as not run"
        assert words[0] != "tui" and "--scheduler" not in words, "mark this block as not run"
        self._require_no_hardware()
        if words[0] == "serve":
            return self._serve(words)
        finished = self._cli(*words)
        assert finished.status == 0, f"hil {' '.join(words)}\n{finished.out}{finished.err}"
        return finished.out

    def _execute(self, code):
        self._require_no_hardware()
        self._capsys.readouterr()
        exec(code, self._names)
        return self._capsys.readouterr().out

    def _serve(self, words):
        """The other terminal. Its bench file is the only one with real drivers that may be used."""
        self._request.getfixturevalue("libiio")
        before = set(Path().rglob("*.toml"))
        command = [sys.executable, "-m", "hil", *words]
        server = WarmPython(command, imports=["hil.bench.serve.server"], stdout=subprocess.DEVNULL)
        self._servers.enter_context(server)
        self._servers.callback(server.terminate)
        deadline = time.monotonic() + SERVER_START_S
        while not (written := set(Path().rglob("*.toml")) - before):
            assert server.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        self._served |= written
        return ""

    def _require_no_hardware(self):
        """An example's addresses may be those of someone's instruments, so none is ever used."""
        for path in set(Path().rglob("*.toml")) - self._served:
            instruments = tomllib.loads(path.read_text("utf-8")).get("instruments", {})
            drivers = {instrument.get("driver") for instrument in instruments.values()}
            assert drivers <= {"sim"}, f"{path} names real instruments: mark its blocks as not run"

    def _compare(self, shown):
        """The shown lines must be among those printed, in order. Column widths may differ."""
        assert self._printed is not None, "output is shown for a block that is not run"
        printed = (line.split() for line in self._printed.splitlines())
        for line in filter(str.strip, shown.splitlines()):
            assert line.split() in printed, f"{line!r} is not in:\n{self._printed}"


@pytest.fixture
def reader(cli, capsys, request, monkeypatch):
    # Studies then stay in this process: starting workers takes longer than a quick study.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    # Plots are built but saved blank. Drawing them is a third of the time, and has its own tests.
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((1, 1)), *a, **k))
    with ExitStack() as servers:
        yield Reader(cli, capsys, request, servers)


@pytest.mark.usefixtures("hasty")
def test_the_tutorial_can_be_followed(reader, tmp_path):
    reader.follow(TUTORIAL.blocks)
    assert "first try" in (tmp_path / "first.html").read_text("utf-8")
    assert list(tmp_path.glob("lab/bench.calibration/switches-*.png"))
    calibrated = hil.load_run("last").result
    assert not calibrated.warnings
    assert calibrated.share_of_optimum > 0.7


@pytest.mark.parametrize(
    "other", [p for p in PAGES if p.blocks and p != TUTORIAL], ids=lambda page: page.name
)
@pytest.mark.usefixtures("hasty")
def test_every_other_page_can_be_followed(reader, other):
    reader.follow(other.blocks)


@pytest.mark.parametrize(
    ("blocks", "complaint"),
    [
        ([Block("sh", "hil runs show nothing")], "hil runs show nothing"),
        ([Block("python", "print('96.9 nW')"), Block("text", "84.2 nW")], "is not in"),
        ([Block("sh", "hil demo", "not run", "slow"), Block("text", "1 W")], "not run"),
        (
            [
                Block("toml", "instruments.radio.driver = 'pluto'", "save as", "real.toml"),
                Block("sh", "hil --version"),
            ],
            "names real instruments",
        ),
    ],
)
def test_a_wrong_or_unsafe_example_is_caught(reader, blocks, complaint):
    with pytest.raises(AssertionError, match=complaint):
        reader.follow(blocks)
