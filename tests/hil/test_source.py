from hil.source import source_digest


def test_the_digest_follows_code_and_data_but_not_what_tools_leave(tmp_path):
    def after(name, content):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
        return source_digest(tmp_path)

    first = after("hil/strategies/race.py", b"a = 1\n")
    assert first == after("hil/strategies/race.py", b"a = 1\r\n")
    for name in ("hil/__pycache__/race.pyc", "hil/.race.py.swp", "hil/race.py~", "docs/runs.md"):
        assert after(name, b"x") == first
    edited = "hil/strategies/race.py", "models/data/grid5.npz", "sims/world.py", "drivers/a.toml"
    assert len({first, *(after(name, b"a = 2\n") for name in edited)}) == 5
