from itertools import combinations

import numpy as np
import pytest

from models.antenna_checks import EnergyBalance
from models.files.antenna_file import bundled_antenna
from models.formats.far_field import Grid

NAMES = [f"<{port}>" for port in range(40)]


def exported(loss_ohm=0.0):
    antenna = bundled_antenna()
    z = antenna.z + np.diag(np.broadcast_to(loss_ohm, 40))
    currents = np.linalg.inv(z + 50 * np.eye(40))
    fields = (antenna.sphere.e_oc @ currents).reshape(2, 19, 72, 40)
    return z, currents, Grid(antenna.sphere.theta_deg, antenna.sphere.phi_deg).powers_w(fields)


def findings(z, currents, radiated, level_known=False):
    return EnergyBalance(z, currents, radiated).findings(NAMES, whole=True, level_known=level_known)


def test_every_swap_of_two_patterns_is_named():
    z, currents, radiated = exported()
    for a, b in combinations(range(40), 2):
        order = np.arange(40)
        order[[a, b]] = b, a
        (finding,) = findings(z, currents, radiated[np.ix_(order, order)])
        assert finding.fatal
        assert f"<{a}> and <{b}> fit each other" in finding.message


def test_every_pattern_exported_twice_is_named():
    z, currents, radiated = exported()
    for a, b in combinations(range(40), 2):
        order = np.where(np.arange(40) == a, b, np.arange(40))
        (finding,) = findings(z, currents, radiated[np.ix_(order, order)])
        assert finding.fatal
        assert f"<{a}> and <{b}> hold the same pattern" in finding.message


def test_two_ports_in_parallel_may_radiate_alike():
    antenna, ports = bundled_antenna(), [0, 1, 2, 2]
    z = antenna.z[np.ix_(ports, ports)]
    currents = np.linalg.inv(z + 50 * np.eye(4))
    fields = (antenna.sphere.e_oc[:, ports] @ currents).reshape(2, 19, 72, 4)
    grid = Grid(antenna.sphere.theta_deg, antenna.sphere.phi_deg)
    assert findings(z, currents, grid.powers_w(fields)) == []


@pytest.mark.parametrize("seed", range(5))
def test_uneven_loss_is_no_fault(seed):
    assert findings(*exported(np.random.default_rng(seed).uniform(0, 10, 40))) == []


def test_heavy_loss_is_refused_only_where_the_drive_level_is_the_users_word():
    assert [found.fatal for found in findings(*exported(200.0))] == [True]
    assert [found.fatal for found in findings(*exported(200.0), level_known=True)] == [False]
