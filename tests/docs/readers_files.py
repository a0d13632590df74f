"""The files that the manual takes its reader to have, made when an example first names one."""

import re
from pathlib import Path

import numpy as np

from models.files.antenna_file import bundled_antenna
from tests.models.formats import exports

# The names of the bench that `hil init` writes, with fewer antennas and switches to save time.
BENCH = """
frequency = "2.4 GHz"
[antenna]
file = '{antenna}'
[limits]
max_tx_gain = "-10 dB"
max_dc_voltage = "2 V"
[instruments]
radio = {{ driver = "sim" }}
board_a = {{ driver = "sim" }}
board_b = {{ driver = "sim" }}
meter = {{ driver = "sim" }}
[[tx]]
radio = "radio"
switches = "board_a:0-7"
[[rx]]
meter = "meter"
switches = "board_b:0-7"
[simulation]
received_power = "-15 dBm"
"""


def _antenna(path):
    """The bundled antenna with all but 8 of its switches soldered shut or open."""
    whole, order = bundled_antenna(), 1 + np.random.default_rng(0).permutation(39)
    kept, shut = np.r_[0, order[:8]], order[8:23]
    follow = -np.linalg.solve(whole.z[np.ix_(shut, shut)], whole.z[np.ix_(shut, kept)])
    z = whole.z[np.ix_(kept, kept)] + whole.z[np.ix_(kept, shut)] @ follow
    np.savez(path, z=z, e_oc=whole.e_oc[:, kept] + whole.e_oc[:, shut] @ follow)


def _bench(path):
    _antenna(path.with_name("eight.npz"))
    path.write_text(BENCH.format(antenna="eight.npz"), "utf-8")


def _network(path):
    path.write_text(exports.touchstone({2.4: bundled_antenna().z}), "utf-8")


def _far_fields(folder):
    whole = bundled_antenna()
    e_oc = whole.sphere.e_oc.reshape(2, 19, 72, 40)[:, :, ::6]
    patterns = exports.embedded(z=whole.z, e_oc=e_oc)
    exports.write(folder, "port_{}.ffs", [exports.ffs(pattern) for pattern in patterns])


MAKERS = {
    "bench.toml": _bench,
    "other.npz": _antenna,
    "pixel.s40p": _network,
    "farfields/": _far_fields,
}


def supply(text):
    """Make, in the working folder, each missing file that `text` names."""
    for name, make in MAKERS.items():
        if re.search(rf"(?<![\w/.]){re.escape(name)}", text) and not Path(name).exists():
            make(Path(name))
