"""`nearbit dedup -o` on the files that other libraries write. They must read back what they wrote."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

DAY = datetime.datetime(2024, 5, 1)
TABLE = pa.table(
    {
        "text": ["a b c", "other", None, "A, b, c."] * 400,
        "seen": [DAY + datetime.timedelta(minutes=row) for row in range(1600)],
        "tags": [[{"name": "x", "weight": row}] for row in range(1600)],
        "kind": pa.array(["p", "q"] * 800).dictionary_encode(),
    }
).replace_schema_metadata({"source": "crawl"})
EMPTY = list(range(2, 1600, 4))


def dedup(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "nearbit", "dedup", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("t.parquet", pq.write_table, pq.read_table),
        ("t.feather", pa.feather.write_feather, pa.feather.read_table),
    ],
)
def test_tables_keep_all_their_columns(tmp_path, name, write, read):
    write(TABLE, tmp_path / name)
    out = tmp_path / f"clean-{name}"
    dedup(tmp_path / name, "--text", "text", "-s", "0.9", "--keep", "max:seen", "-o", out)
    assert read(out).to_pylist() == TABLE.take(sorted([*EMPTY, 1597, 1599])).to_pylist()
    assert read(out).schema.equals(read(tmp_path / name).schema)
    assert read(out).schema.metadata[b"source"] == b"crawl"


@pytest.mark.parametrize("out", ["clean.parquet", "clean"])
def test_a_partitioned_folder_keeps_its_keys(tmp_path, out):
    frame = pd.DataFrame({"day": ["mon", "mon", "tue", "tue"], "text": ["a", "b", "a", "c"]})
    frame.to_parquet(tmp_path / "parts", partition_cols=["day"])
    dedup(tmp_path / "parts", "--text", "text", "-s", "1", "-o", tmp_path / out)
    assert pd.read_parquet(tmp_path / out).to_dict("list") == {
        "text": list("abc"),
        "day": ["mon", "mon", "tue"],
    }


@pytest.mark.parametrize("order", "CF")
def test_an_array_keeps_its_type(tmp_path, order):
    rows = np.array([[1, 0, 0], [2, 0, 0], [0, 1, 0.5], [0, 2, 1], [0, 0, 1]], ">f2", order=order)
    np.save(tmp_path / "rows.npy", rows)
    dedup(tmp_path / "rows.npy", "-s", "0.99", "-o", tmp_path / "clean.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "clean.npy"), rows[::2], strict=True)
