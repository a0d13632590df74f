import numpy as np
import pytest

from hil.optimize.channel_file import load_channel
from models.errors import InputError, ValidityWarning
from models.link import Link
from models.network import fixed_antenna
from models.rectifier import Diode


def load(path, rx, tx):
    link = Link((fixed_antenna(),) * tx, (fixed_antenna(),) * rx, (Diode(),) * rx)
    return load_channel(path, link, 1e-6)


def test_a_channel_comes_back_from_numpys_and_matlabs_text(tmp_path):
    rng = np.random.default_rng(5)
    for name, mark in [("h.csv", ","), ("h.TXT", " "), ("h.dat", "\t"), ("h", ";")] * 4:
        shape = tuple(rng.integers(1, 5, 2))
        channel = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        np.savetxt(tmp_path / name, channel.ravel() if 1 in shape else channel, delimiter=mark)
        assert np.array_equal(load(tmp_path / name, *shape), channel)
        rows = (mark.join(f"{h.real:.17g}{h.imag:+.17g}i" for h in row) for row in channel)
        (tmp_path / name).write_text("\n".join(rows))
        assert np.array_equal(load(tmp_path / name, *shape), channel)


def test_parts_in_cells_of_their_own_are_not_taken_silently(tmp_path):
    (tmp_path / "h.csv").write_text("0.5,-1,0.25,2\n")
    with pytest.warns(ValidityWarning, match="no entry has an imaginary part"):
        load(tmp_path / "h.csv", 1, 4)
    np.savez(tmp_path / "h.npz", H=[[1.0]], H_im=[[2.0]])
    with pytest.raises(InputError, match="H_im lies beside it"):
        load(tmp_path / "h.npz", 1, 1)


def test_the_choice_between_two_channels_is_told(tmp_path):
    np.savez(tmp_path / "h.npz", H=[[1j]], H_C=[[2j]])
    with pytest.warns(ValidityWarning, match="H and H_C, H_C is taken"):
        assert load(tmp_path / "h.npz", 1, 1) == 2j
