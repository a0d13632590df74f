"""Whole exports, with what lies beside them, against the antenna that they were made from."""

import h5py
import numpy as np
import pytest

from models.errors import InputError
from models.formats.antenna_import import ImportOptions, import_antenna
from models.formats.excitation import Excitation
from models.formats.network_file import read_network
from tests.models.formats import exports
from tests.models.formats.exports import write

Z, E_OC = exports.Z[:3, :3], exports.E_OC[..., :3]
LOSSY = Z + 150 * np.eye(3)
POSITIONS_M = np.random.default_rng(5).uniform(-0.03, 0.03, (3, 3))
NAMES = "feed_T1", "a_T1", "b_T1"
WRITERS = {"pyaedt_antenna_metadata.json": exports.pyaedt_json, "any.xml": exports.hfss_xml}


def embedded(power_w=1.0, z=Z):
    return exports.embedded(power_w, z=z, e_oc=E_OC)


def run(folder, *patterns, network=None, name="a.s3p", **drive):
    (folder / name).write_text(network or exports.touchstone({2.4: Z}))
    options = ImportOptions(drive=Excitation(**drive))
    return import_antenna(
        read_network(folder / name, 2.4e9), [folder / p for p in patterns], options
    )


def assert_right(imported, z=Z, warning=None):
    assert [warning in found.message for found in imported.findings] == [True] * bool(warning)
    assert imported.antenna.z == pytest.approx(z, rel=1e-5)
    assert np.abs(imported.antenna.sphere.e_oc - E_OC.reshape(-1, 3)).max() < 2e-3


def element_export(folder, radiated_share=1.0, stated=True):
    """A lossy antenna's files, in another order than its ports, each with its own drive."""
    elements = {}
    for place, port in enumerate([2, 0, 1]):
        power_w = 0.01 * (port + 1)
        pattern = exports.moved(embedded(power_w if stated else 1, LOSSY)[port], POSITIONS_M[port])
        write(folder, f"field_{place}.ffd", [exports.ffd(pattern)])
        currents = np.linalg.inv(LOSSY + 50 * np.eye(3))[:, port] * np.sqrt(400 * power_w)
        accepted_w, radiated_w = (
            (currents.conj() @ z.real @ currents).real / 2 for z in (LOSSY, Z)
        )
        powers = power_w, float(accepted_w), float(radiated_share * radiated_w)
        elements[NAMES[port]] = f"field_{place}.ffd", POSITIONS_M[port], powers if stated else None
    return elements


def named_network(names=NAMES, z=LOSSY):
    comments = "".join(f"! Port[{n}] = {name}\n" for n, name in enumerate(names, 1))
    return comments + exports.touchstone({2.4: z})


@pytest.mark.parametrize("index", WRITERS)
@pytest.mark.parametrize(
    ("below", "given"), [("", "*.ffd"), ("", "."), ("", "*"), ("sub", "sub/*.ffd"), ("sub", ".")]
)
def test_an_index_gives_origins_powers_and_order(tmp_path, index, below, given):
    (tmp_path / index).write_text(WRITERS[index](element_export(tmp_path / below)))
    imported = run(tmp_path, given, network=named_network())
    assert_right(imported, LOSSY)
    assert imported.balance.best_efficiency < 0.5


def test_an_index_without_powers_still_gives_origins(tmp_path):
    elements = element_export(tmp_path, stated=False)
    (tmp_path / "a.json").write_text(exports.pyaedt_json(elements))
    imported = run(tmp_path, "*.ffd", network=named_network(), power_w=1)
    assert_right(imported, LOSSY, "either the antenna is that lossy")
    assert imported.findings[0].fatal


def test_indexes_beside_each_other_must_agree(tmp_path):
    elements = element_export(tmp_path)
    (tmp_path / "b.json").write_text(exports.pyaedt_json(elements))
    (tmp_path / "a.xml").write_text(
        exports.hfss_xml({k: (*v[:2], None) for k, v in elements.items()})
    )
    assert_right(run(tmp_path, "*.ffd", network=named_network()), LOSSY)
    (tmp_path / "a.xml").write_text(exports.hfss_xml({"a_T1": ("field_2.ffd", [0, 0, 0], None)}))
    with pytest.raises(InputError, match=r"two positions for field_2\.ffd"):
        run(tmp_path, "*.ffd", network=named_network())


def test_what_an_index_states_is_checked(tmp_path):
    (tmp_path / "a.xml").write_text(exports.hfss_xml(element_export(tmp_path, radiated_share=2)))
    findings = run(tmp_path, "*.ffd", network=named_network()).findings
    assert [found.fatal for found in findings] == [True, False]
    assert "W is stated for it" in findings[1].message
    assert "port names" in run(tmp_path, "*.ffd", network=named_network("xyz")).findings[-1].message
    with pytest.raises(InputError, match="states a drive of 10 mW, not 1 W"):
        run(tmp_path, "*.ffd", network=named_network(), power_w=1)
    for path in list(tmp_path.glob("*.ffd")):
        path.rename(tmp_path / path.name.replace("field", "port"))
    with pytest.raises(InputError, match=r"a\.xml does not list it"):
        run(tmp_path, "*.ffd", network=named_network(), power_w=1)


@pytest.mark.parametrize("given", [".", "run_*", "run_*/nf2ff.h5", "run_*/*.h5"])
def test_openems_runs_each_have_a_folder(tmp_path, given):
    for port, pattern in enumerate(embedded(2.5e-27), 1):
        exports.nf2ff(tmp_path / f"run_{port}/nf2ff.h5", pattern)
        with h5py.File(tmp_path / f"run_{port}/nf2ff_E_0.h5", "w") as dump:
            dump["FieldData/FD/f0_real"] = [0.0]
    assert_right(run(tmp_path, given, power_w=2.5e-27))


@pytest.mark.parametrize(
    ("name", "writer"), [("p{}.cut", exports.cut), ("p{}.csv", exports.report)]
)
def test_a_folder_of_cuts_or_reports_may_hold_notes(tmp_path, name, writer):
    write(tmp_path, name, [writer(pattern) for pattern in embedded()])
    write(tmp_path, "notes{}.csv", ["a,b\n1,2\n"])
    assert_right(run(tmp_path, ".", power_w=1))


def test_cuts_at_several_unnamed_frequencies_are_refused(tmp_path):
    write(tmp_path, "p{}.cut", [exports.cut(pattern) * 2 for pattern in embedded()])
    with pytest.raises(InputError, match="2 patterns and names no frequency"):
        run(tmp_path, ".", power_w=1)


def test_networks_as_text_say_what_they_leave_open(tmp_path):
    write(tmp_path, "p{}.ffs", [exports.ffs(pattern) for pattern in embedded(0.5)])
    matrix = "".join(",".join(f"{z.real}{z.imag:+}i" for z in row) + "\n" for row in Z)
    assert_right(run(tmp_path, ".", network=matrix, name="z.csv", termination_ohm=50))
    assert_right(run(tmp_path, ".", network=matrix, name="z.csv"), warning="give --termination")
    curves = exports.cst_curves(Z)
    assert_right(run(tmp_path, ".", network=curves, name="s.txt"))
    for part in ('\t"Ref.Imp. [Re]"\t"Ref.Imp. [Im]"', "\t5.00000000e+01\t0.00000000e+00"):
        curves = curves.replace(part, "")
    assert_right(run(tmp_path, ".", network=curves, name="s.txt"), warning="against 50 ohm")


@pytest.mark.parametrize("numbers", [(3, 1, 2), (1, 5, 12)])
def test_patterns_follow_csts_own_port_numbers(tmp_path, numbers):
    network = exports.touchstone({2.4: Z})
    for port, (number, pattern) in enumerate(zip(numbers, embedded(0.5), strict=True), 1):
        write(tmp_path, f"farfield [{number}].ffs", [exports.ffs(pattern)])
        network = f'! Touchstone port {port} = CST MWS port {number} ("")\n{network}'
    assert_right(run(tmp_path, ".", network=network))


def test_port_names_out_of_order_are_followed_or_pointed_out(tmp_path):
    network = named_network(["P3", "P1", "P2"], Z)
    write(tmp_path, "a/p{}.ffs", [exports.ffs(embedded(0.5)[n]) for n in (1, 2, 0)])
    assert_right(run(tmp_path, "a", network=network))
    write(tmp_path, "b/field_{}.ffs", [exports.ffs(pattern) for pattern in embedded(0.5)])
    assert_right(run(tmp_path, "b", network=network), warning="check which became which port")
