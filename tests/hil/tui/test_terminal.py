import gc

from hil.tui import terminal


def test_only_a_slow_collection_sets_its_survivors_aside(monkeypatch):
    try:
        with terminal._responsive():
            survivor = [[]]
            for slow_s, watched in ((60.0, True), (-1.0, False)):
                monkeypatch.setattr(terminal, "_SLOW_COLLECTION_S", slow_s)
                gc.collect()
                assert any(item is survivor for item in gc.get_objects()) == watched
    finally:
        gc.unfreeze()
        gc.collect()
        gc.freeze()  # as the suite had it, or later tests would pay for each collection
