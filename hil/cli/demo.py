"""`hil demo`."""

from hil.cli.options import DEFAULT_STORE, CodingOption, JsonOption, SeedOption, StoreOption
from hil.cli.watch import print_result, watching


def command(
    coding: CodingOption = "binary",
    seed: SeedOption = 0,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Find the best setting of the built-in simulated bench, in 250 readings."""
    with watching(store) as listener:
        from hil.runs.search import demo

        result = demo(coding=coding, seed=seed or 0, store=store, on_event=listener)
    print_result(result, store, as_json)
