import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from chunkworm.core.errors import UsageError
from chunkworm.features.files.eigenworms import load_basis

VECTORS = np.linalg.qr(np.random.default_rng(0).normal(size=(48, 48)))[0]
FRAME = pd.DataFrame(VECTORS[:7])


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["eigenWorms"] = VECTORS[:7].T


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("all.npy", lambda path: np.save(path, VECTORS)),
        ("old.mat", lambda path: savemat(path, {"basis": VECTORS[:7], "count": 7})),
        ("new.mat", write_matlab_73),
        ("plain.txt", lambda path: np.savetxt(path, VECTORS[:7], header="eigenworms, head first")),
        ("columns.csv", lambda path: FRAME.T.add_prefix("worm ").to_csv(path, index=False)),
        ("numbered.csv", lambda path: FRAME.to_csv(path, encoding="utf-8-sig", lineterminator="\r\n")),
        ("german.csv", lambda path: FRAME.to_csv(path, sep=";", decimal=",", header=False, index=False)),
        ("quoted.csv", lambda path: FRAME.to_csv(path, decimal=",", header=False, index=False)),
        ("unicode.txt", lambda path: FRAME.rename("PC{}".format).to_csv(path, sep="\t", encoding="utf-16")),
    ],
)
def test_every_form_gives_the_same_basis(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_allclose(load_basis(str(tmp_path / name)).vectors, VECTORS[:7], atol=1e-15)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("empty.csv", lambda path: path.touch(), "shape"),
        ("short.csv", lambda path: np.savetxt(path, VECTORS[:7, :40]), r"shape \(7, 40\)"),
        ("ragged.csv", lambda path: path.write_text("0.1,0.2\n0.3,x\n"), "Line 2"),
        ("error.csv", lambda path: path.write_text("#REF!,0.1,0.2\n0.3,0.4,0.5\n"), "Line 2"),
        ("scaled.npy", lambda path: np.save(path, VECTORS / 2), "length 1"),
        ("nan.npy", lambda path: np.save(path, VECTORS * np.nan), "length 1"),
        ("objects.npy", lambda path: np.save(path, np.array([{}])), "Cannot read"),
        ("text.mat", lambda path: path.write_text("0.1,0.2"), "Cannot read"),
        ("absent.npy", lambda path: None, "No such file|File not found"),
    ],
)
def test_wrong_files_are_refused(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(UsageError, match=message):
        load_basis(str(tmp_path / name))


def test_default_basis_is_orthonormal():
    vectors = load_basis().vectors
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(7), atol=1e-7)
