"""`nearbit.read` hands over what the readers find. The formats have tests of their own."""

import numpy as np
import pandas as pd
import pytest

import nearbit
from reference import clustered


def test_a_table_gives_codes_and_labels(tmp_path):
    codes, names = clustered(5, 64), ["a", "b", "ç", "d", "e"]
    pd.DataFrame({"name": names, "hash": [row.tobytes() for row in codes]}).to_parquet(tmp_path / "t.parquet")
    rows = nearbit.read(tmp_path / "t.parquet")
    assert (len(rows), rows.bits, rows.labels) == (5, 64, names)
    np.testing.assert_array_equal(np.asarray(rows), codes, strict=True)
    index = nearbit.Index(rows.bits)
    index.add(rows, labels=rows.labels)
    assert index.labels(index.search(rows, 1)[1][:, 0]) == names
    assert nearbit.read(tmp_path / "t.parquet", labels=False).labels is None


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.uint8, np.int8])
def test_vectors_keep_their_type(dtype, tmp_path):
    vectors = np.arange(2, 14).reshape(4, 3).astype(dtype)
    np.save(tmp_path / "v.npy", vectors)
    rows = nearbit.read(tmp_path / "v.npy", metric="euclidean")
    np.testing.assert_array_equal(rows.values, vectors, strict=True)
    index = nearbit.VectorIndex(3, "euclidean")
    index.add(rows)
    assert rows.bits is None and index.search(rows, 1)[1].ravel().tolist() == [0, 1, 2, 3]
    with pytest.raises(TypeError, match="VectorIndex"):
        nearbit.Index(24).add(rows)


def test_codes_keep_their_width(tmp_path):
    np.save(tmp_path / "c.npy", np.eye(13, dtype=bool))
    rows = nearbit.read(tmp_path / "c.npy")
    with pytest.raises(ValueError, match="found codes of 13 bits, expected 16"):
        nearbit.Index(16).add(rows)
    with pytest.raises(TypeError, match="found codes"):
        nearbit.VectorIndex(2).add(rows)


def test_errors_and_warnings_name_keywords(tmp_path):
    np.save(tmp_path / "c.npy", np.int8([[-128, 127]]))
    with pytest.raises(ValueError, match=r'c\.npy.*int8="offset".*int8="raw"'):
        nearbit.read(tmp_path / "c.npy")
    assert nearbit.read(tmp_path / "c.npy", int8="offset").values.tolist() == [[0, 255]]
    (tmp_path / "old.csv").write_bytes("name,hash\ncafé crème,ffd8a0c4e0f01e3c\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="encoding= names another"):
        assert nearbit.read(tmp_path / "old.csv").labels == ["café crème"]
    with pytest.raises(ValueError, match=r"column: .*absent"):
        nearbit.read(tmp_path / "old.csv", column="absent")
    with pytest.raises(TypeError, match="header: found 0"):
        nearbit.read(tmp_path / "old.csv", header=0)
    with pytest.raises(FileNotFoundError, match="absent"):
        nearbit.read(tmp_path / "absent")


def test_add_keeps_the_labels_of_a_file(tmp_path):
    (tmp_path / "a").write_text("00ff00ff cat\nff00ff00 dog\n")
    index = nearbit.Index(32)
    index.add(nearbit.read(tmp_path / "a"))
    index.add(nearbit.read(tmp_path / "a"), labels=["x", "y"])
    index.add(nearbit.read(tmp_path / "a", labels=False))
    assert index.labels(index.ids()) == ["cat", "dog", "x", "y", None, None]


@pytest.mark.parametrize(
    ("row", "make"),
    [
        ([1, 0, 0, 1, 1, 1, 0, 0, 1], lambda: nearbit.Index(9)),
        ([1, 200, 3, 4, 5, 6, 7, 8, 9], lambda: nearbit.Index(72)),
        ([1.5, 2, 3, 4, 5, 6, 7, 8, 9], lambda: nearbit.VectorIndex(9, "manhattan")),
    ],
)
def test_an_index_matches_columns_by_name(tmp_path, row, make):
    def read(numbers):
        names, values = [f"x{n}" for n in numbers], [str(row[n % 9]) for n in numbers]
        (tmp_path / "a.csv").write_text(",".join(names) + "\n" + ",".join(values) + "\n")
        return nearbit.read(tmp_path / "a.csv")

    index = make()
    index.add(read(range(9)))
    index = type(index).from_bytes(index.to_bytes())
    index.add(read([1, 2, 3, 4, 5, 6, 7, 8, 0]))
    assert index.search(read([8, 7, 6, 5, 4, 3, 2, 0, 1]), 2)[0].tolist() == [[0, 0]]
    with pytest.raises(ValueError, match=r'queries: found no column "x0".*queries\.values'):
        index.search(read(range(1, 10)), 1)
