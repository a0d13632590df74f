import pytest

import hil
from hil.optimize import coder_cache, pool
from hil.runs.store import Store
from hil.runs.stored_model import stored_link


def forget_pools():
    pool._stock_pool.cache_clear()
    pool.best_gain_coder.cache_clear()


@pytest.mark.usefixtures("unscored")
@pytest.mark.parametrize("strategy", ["adaptive", "pilots", "random"])
def test_a_run_needs_no_new_pool_of_its_model_and_replays_from_the_cache(
    strategy, bench_text, tmp_path, store, benches, monkeypatch, brief_searches
):
    late, cached = [], pool.cached_coders

    def spying(model, *given):
        late.extend([model] * len(benches))
        return cached(model, *given)

    monkeypatch.setattr(pool, "cached_coders", spying)
    monkeypatch.setenv("HIL_CACHE_DIR", str(tmp_path / "cache"))
    (bench := tmp_path / "bench.toml").write_text(bench_text())
    forget_pools()
    hil.run(bench, strategy=strategy, budget=30, store=store)
    with Store(store) as opened:
        assert stored_link(opened, opened.find("last")).tx[0] not in late
    forget_pools()
    monkeypatch.setattr(coder_cache, "_write", lambda *_: pytest.fail("found again"))
    assert hil.replay_run(store=store).reproduced
