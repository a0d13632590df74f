"""A bench as a campaign alters it: at another gain or frequency, or with twins for instruments."""

from collections.abc import Mapping
from typing import Any

from hil.bench import BenchSpec
from hil.bench.assembly.twins import all_simulated, turned


def variant(spec: BenchSpec, options: Mapping[str, Any]) -> BenchSpec:
    """The bench of a run with these `Header.options`."""
    spec = all_simulated(spec) if options.get("simulate") else spec
    spec = turned(spec, options["turn_deg"]) if "turn_deg" in options else spec
    return spec.derive(**options.get("derive", {}))
