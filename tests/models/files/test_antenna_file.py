import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from models.errors import InputError
from models.files.antenna_file import bundled_antenna, load_antenna, save_antenna

Z, E_OC = bundled_antenna().z, bundled_antenna().e_oc


def save_v73(path, **arrays):
    """As MATLAB's save -v7.3: HDF5 behind a 512-byte header, transposed, complex as a pair."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.ascontiguousarray(array.T).view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=pairs, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


WRITERS = {
    "a.npz": np.savez,
    "v5.MAT": lambda path, **arrays: savemat(path, arrays, appendmat=False),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", ["é 1.NPZ", "a.mat"])
def test_saved_antenna_loads_unchanged(tmp_path, name):
    antenna = bundled_antenna()
    save_antenna(antenna, tmp_path / name)
    loaded = load_antenna(tmp_path / name)
    assert (loaded.fingerprint, loaded.frequency_hz) == (antenna.fingerprint, 2.4e9)
    assert np.array_equal(loaded.port_pixels, antenna.port_pixels)
    assert np.array_equal(loaded.sphere.basis, antenna.sphere.basis)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", WRITERS)
def test_z_and_e_oc_are_enough(tmp_path, name):
    WRITERS[name](tmp_path / name, Z=Z, E_oc=E_OC)
    loaded = load_antenna(tmp_path / name)
    assert loaded.fingerprint == bundled_antenna().fingerprint
    assert np.allclose(loaded.basis, bundled_antenna().basis)


def test_stored_basis_is_used(tmp_path):
    basis = 1j * bundled_antenna().basis[:, :3]
    np.savez(tmp_path / "a.npz", z=Z, e_oc=E_OC, basis=basis)
    assert np.array_equal(load_antenna(tmp_path / "a.npz").basis, basis)


@pytest.mark.parametrize("name", WRITERS)
def test_file_cut_anywhere_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name, z=Z, e_oc=E_OC)
    whole = (tmp_path / name).read_bytes()
    for size in [0, 3, 100, 200, 600, *range(1000, len(whole), 9001), len(whole) - 1]:
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            load_antenna(tmp_path / name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "format 3 is newer"),
        ({"z": Z[:, :5]}, "square"),
        ({"z": Z[None]}, "at one frequency"),
        ({"z": Z * np.nan}, "NaN"),
        ({"z": Z / 1e4}, "S or Y parameters"),
        ({"z": -Z.real}, "negative resistance"),
        ({"z": np.full((40, 40), 50)}, "singular"),
        ({"z": np.array([{"a": 1}])}, "plain numeric array"),
        ({"e_oc": E_OC.T}, "transpose"),
        ({"e_oc": E_OC[1:]}, "2K x 40"),
        ({"e_oc": 0 * E_OC}, "all zeros"),
        ({"e_oc": []}, "e_oc is missing"),
        ({"basis": E_OC[:, :3]}, "not orthonormal"),
        ({"frequency_hz": 2.4}, "in hertz"),
        ({"port_pixels": np.zeros((3, 2, 2))}, "port_pixels"),
        ({"sphere_e_oc": E_OC}, "sphere_theta_deg is missing"),
    ],
)
def test_unusable_content_is_named(tmp_path, change, cause):
    np.savez(tmp_path / "a.npz", **{"z": Z, "e_oc": E_OC} | change)
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        load_antenna(tmp_path / "a.npz")


def test_damaged_type_in_a_mat_file_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"z": Z, "note": "text", "e_oc": E_OC})
    assert load_antenna(tmp_path / "a.mat").switch_count == 39
    tag = np.array([9, 8 * Z.size], dtype=np.uint32).tobytes()
    damaged = (tmp_path / "a.mat").read_bytes().replace(tag, b"\x63" + tag[1:], 1)
    (tmp_path / "a.mat").write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        load_antenna(tmp_path / "a.mat")


def test_huge_array_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("z.npy", "w") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="over the limit"):
        load_antenna(tmp_path / "a.npz")


def test_links_to_other_files_are_not_followed(tmp_path):
    save_v73(tmp_path / "other.mat", z=Z)
    save_v73(tmp_path / "a.mat", e_oc=E_OC)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["z"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "z")
    with pytest.raises(InputError, match="plain numeric array"):
        load_antenna(tmp_path / "a.mat")
