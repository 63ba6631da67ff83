"""JaccardIndex against RDKit's own similarities."""

import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rdkit import Chem, DataStructs
from rdkit.Chem import MACCSkeys, rdFingerprintGenerator

import nearbit

HEADS = ("C", "CC(C)", "O", "N", "Cl", "FC(F)(F)", "CO", "N#C", "OC(=O)", "CS(=O)(=O)", "CN(C)", "C1CC1")
RINGS = ("c1ccc(cc1)", "c1ccc(nc1)", "C1CCN(CC1)", "c1ccc(s1)", "c1ccc2cc(ccc2c1)", "C1CCC(O1)")
LINKS = ("C(=O)N", "O", "CC", "S(=O)(=O)N", "C=C")
TAILS = ("C", "c1ccccc1", "C1CCOCC1", "CCO", "c1cncnc1", "C(C)(C)C", "c1ccc(Br)cc1")
SMILES = ["".join(parts) for parts in itertools.product(HEADS, RINGS, LINKS, TAILS)]
FINGERPRINTS = {
    "morgan": rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=2048).GetFingerprint,
    "paths": rdFingerprintGenerator.GetRDKitFPGenerator(maxPath=5, fpSize=512).GetFingerprint,
    "maccs": MACCSkeys.GenMACCSKeys,
}


@pytest.fixture(scope="module", params=FINGERPRINTS)
def rows(request):
    rows = [FINGERPRINTS[request.param](Chem.MolFromSmiles(smiles)) for smiles in SMILES]
    return [*rows, DataStructs.ExplicitBitVect(len(rows[0]))]


def filled(rows):
    index = nearbit.JaccardIndex(len(rows[0]))
    index.add(rows)
    return index


@pytest.mark.parametrize("tuned", [False, True])
def test_tanimoto_is_rdkits(rows, tuned):
    index, queries = filled(rows), rows[::60]
    if tuned:
        index.tune(k=10)
    similar = np.array([DataStructs.BulkTanimotoSimilarity(query, rows) for query in queries])
    order = np.argsort(-similar, axis=1, kind="stable")

    distances, ids = index.search(queries, 10)
    assert distances.dtype == np.float32
    np.testing.assert_array_equal(ids, order[:, :10])
    np.testing.assert_allclose(1 - distances, np.take_along_axis(similar, ids, axis=1), atol=1e-7)
    np.testing.assert_array_equal(index.search(queries[3], 10)[1], ids[3:4])
    for least in (0.5, 0.7, 1.0):
        lims, _, ids = index.range_search(queries, 1 - least)
        np.testing.assert_array_equal(np.diff(lims), (similar >= least).sum(axis=1))
        np.testing.assert_array_equal(ids, order[np.take_along_axis(similar, order, axis=1) >= least])


@pytest.mark.parametrize("weights", [(1, 0), (0.5, 0.5), (0.9, 0.1), (0.25, 1)])
def test_tversky_is_rdkits(rows, weights):
    rows = rows[:-1]
    index, queries = filled(rows), rows[::200]
    similar = np.array([DataStructs.BulkTverskySimilarity(query, rows, *weights) for query in queries])
    distances, ids = index.search(queries, 20, tversky=weights)
    np.testing.assert_allclose(1 - distances, -np.sort(-similar)[:, :20], atol=1e-7)
    np.testing.assert_allclose(1 - distances, np.take_along_axis(similar, ids, axis=1), atol=1e-7)
    lims = index.range_search(queries, 0.2, tversky=weights)[0]
    np.testing.assert_array_equal(np.diff(lims), (similar >= 0.8 - 1e-9).sum(axis=1))


def test_a_saved_index_keeps_its_kind_and_pads_with_infinity(tmp_path):
    index = nearbit.JaccardIndex(8)
    index.add([0b0111, 0], labels=["three", "none"])
    index.save(tmp_path / "sets")
    for copy in (nearbit.open(tmp_path / "sets"), pickle.loads(pickle.dumps(index))):
        assert isinstance(copy, nearbit.JaccardIndex)
        distances, ids = copy.search([0b1111], 3)
        assert (distances.tolist(), ids.tolist()) == ([[0.25, 1, np.inf]], [[0, 1, -1]])
        assert copy.search([0b1111], 2, radius=0.25)[1].tolist() == [[0, -1]]


@pytest.mark.parametrize(
    ("weights", "error"),
    [(0.5, TypeError), ((1, 2, 3), TypeError), ((-1, 0), ValueError), ((1, np.nan), ValueError)],
)
def test_bad_weights_are_named(weights, error):
    with pytest.raises(error, match="tversky: found"):
        nearbit.JaccardIndex(8).search([1], 1, tversky=weights)


def test_the_example_finds_a_molecule_by_another_spelling():
    example = Path(__file__).resolve().parents[2] / "examples/similar_molecules.py"
    lines = "smiles name\nCCO ethanol\nCCCO propanol\nc1ccccc1 benzene\n"
    command = [sys.executable, example, "-", "OCC", "--similarity", "0.1"]
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=True)
    assert done.stdout == "OCC\n  1.000  CCO ethanol\n  0.556  CCCO propanol\n"
    assert done.stderr == "line 1: skipped smiles\n"


def test_pairs_are_rdkits(rows):
    left, right, _ = filled(rows).pairs(1 - 0.8)
    similar = np.array([DataStructs.BulkTanimotoSimilarity(row, rows) for row in rows])
    np.testing.assert_array_equal([left, right], np.nonzero(np.triu(similar >= 0.8, 1)))
