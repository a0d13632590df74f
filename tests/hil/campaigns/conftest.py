import pytest


@pytest.fixture
def campaign(small_bench, climb):
    """Writes a campaign file. `top` precedes [sweep], and `rest` continues it."""

    def write(rest="", top=""):
        path = small_bench.with_name("night.toml")
        sweep = '[sweep]\nstrategy = "climb"\nbudget = 16'
        path.write_text(f'bench = "bench.toml"\n{top}\n{sweep}\n{rest}\n', encoding="utf-8")
        return path

    return write
