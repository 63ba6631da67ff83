#!/usr/bin/env python3
"""Finds the molecules in a file of SMILES that are most like some others, by Tanimoto similarity.

pip install nearbit rdkit
python examples/similar_molecules.py molecules.smi "CC(=O)Oc1ccccc1C(=O)O"

A line has a SMILES, and then perhaps a name. Lines that RDKit cannot read, such as a header, are skipped.
"""

import argparse
import itertools
import sys
from collections.abc import Iterable, Iterator

from rdkit import Chem, rdBase
from rdkit.Chem import rdFingerprintGenerator
from rdkit.DataStructs import ExplicitBitVect

import nearbit

BITS = 2048
BATCH = 10_000
MORGAN = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=BITS)


def fingerprint(smiles: str) -> ExplicitBitVect | None:
    molecule = Chem.MolFromSmiles(smiles)
    if molecule is None:
        return None
    bits: ExplicitBitVect = MORGAN.GetFingerprint(molecule)
    return bits


def read(lines: Iterable[str]) -> Iterator[tuple[str, ExplicitBitVect]]:
    """Each line that holds a molecule, with its fingerprint."""
    for number, line in enumerate(lines, start=1):
        if fields := line.split():
            if (found := fingerprint(fields[0])) is None:
                print(f"line {number}: skipped {fields[0]}", file=sys.stderr)
            else:
                yield " ".join(fields), found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=argparse.FileType(encoding="utf-8"), help="- is standard input")
    parser.add_argument("queries", nargs="+", metavar="SMILES")
    parser.add_argument("-k", type=int, default=5, help="the molecules to print for each query")
    parser.add_argument("--similarity", type=float, default=0.0, help="print none that is less similar")
    args = parser.parse_args()

    rdBase.DisableLog("rdApp.*")
    queries = [fingerprint(smiles) for smiles in args.queries]
    for smiles, query in zip(args.queries, queries, strict=True):
        if query is None:
            parser.error(f"RDKit cannot read {smiles}")

    index = nearbit.JaccardIndex(BITS)
    molecules = read(args.file)
    while batch := list(itertools.islice(molecules, BATCH)):
        index.add([found for _, found in batch], labels=[line for line, _ in batch])

    distances, ids = index.search(queries, args.k, radius=1 - args.similarity)
    for smiles, its_distances, its_ids in zip(args.queries, distances, ids, strict=True):
        print(smiles)
        found = its_ids >= 0
        for distance, line in zip(its_distances[found], index.labels(its_ids[found]), strict=True):
            print(f"  {1 - distance:.3f}  {line}")


if __name__ == "__main__":
    main()
