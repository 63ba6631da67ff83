"""`nearbit.read` on files that NumPy, pandas, pyarrow, Polars, faiss, imagehash and RDKit write."""

import gzip
import json
import re
import struct
import uuid
from contextlib import nullcontext
from decimal import Decimal

import faiss
import imagehash
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image
from rdkit import Chem, DataStructs
from rdkit.Chem import MACCSkeys, rdFingerprintGenerator

import nearbit

ROWS = 2500
CODES = np.random.default_rng(0).integers(0, 256, (ROWS, 8), dtype=np.uint8)
BITS = np.unpackbits(CODES, axis=1)
WORDS = CODES.view(">u8").ravel().astype(np.uint64)
BYTES = [code.tobytes() for code in CODES]
HEX = [code.hex() for code in BYTES]
VECTORS = np.random.default_rng(1).standard_normal((ROWS, 12)).astype(np.float32)
NAMES = [f'café {row}, "x"\t.png' for row in range(ROWS)]

pytestmark = pytest.mark.filterwarnings("error")


def check(path, values=CODES, labels=None, **options):
    rows = nearbit.read(path, **options)
    assert rows.labels == labels
    if rows.bits is None:
        np.testing.assert_allclose(rows.values, values, rtol=1e-6)
    else:
        np.testing.assert_array_equal(rows.values, values)
    assert (rows.bits is None) == (values.dtype.kind == "f")
    return rows


def check_bits(path, bits, labels=None):
    assert check(path, np.packbits(bits, axis=1), labels).bits == bits.shape[1]


CODE_ARRAYS = {
    "uint8": CODES,
    "bool": BITS.astype(bool),
    "0/1 uint8": BITS,
    "0/1 int8": BITS.astype(np.int8),
    "0/1 int32": BITS.astype(np.int32),
    "0/1 int64": BITS.astype(np.int64),
    "bool squares": BITS.astype(bool).reshape(-1, 4, 16),
    "uint64": WORDS,
    "int64": WORDS.view(np.int64),
    "uint64 column": WORDS[:, None],
    "bytes as int64": CODES.astype(np.int64),
    "hex": np.array(HEX),
    "hex as bytes": np.array(HEX, dtype="S"),
    "byte strings": np.array(BYTES),
    "void": CODES.view("V8").ravel(),
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("kind", [*CODE_ARRAYS, "f2", "f4", "f8"])
def test_npy(tmp_path, kind, endian, order):
    array = CODE_ARRAYS[kind] if kind in CODE_ARRAYS else VECTORS.astype(kind)
    np.save(tmp_path / "a.npy", array.astype(array.dtype.newbyteorder(endian), order=order))
    rows = check(tmp_path / "a.npy", CODES if kind in CODE_ARRAYS else array)
    assert rows.values.dtype == ("u1" if kind in CODE_ARRAYS else kind)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_versions_and_gzip(tmp_path, version):
    with gzip.open(tmp_path / "a.npy.gz", "wb") as file:
        np.lib.format.write_array(file, CODES, version)
    check(tmp_path / "a.npy.gz")


def test_npy_that_needs_a_word_from_the_user(tmp_path):
    path = tmp_path / "a.npy"
    for int8, array in [("offset", (CODES - 128).view(np.int8)), ("raw", CODES.view(np.int8))]:
        np.save(path, array)
        with pytest.raises(ValueError, match=r'int8="offset".*int8="raw"'):
            nearbit.read(path)
        check(path, int8=int8)
    np.save(path, BITS.astype(np.float64))
    check(path, metric="hamming")
    np.save(path, np.array(HEX, dtype=object))
    with pytest.raises(ValueError, match="pickled"):
        nearbit.read(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    path = tmp_path / "a.npz"
    save(path, CODES)
    check(path)
    save(path, names=NAMES, x=VECTORS, scale=2.0)
    check(path, VECTORS, NAMES)
    save(path, ids=np.arange(ROWS) * 3, hashes=WORDS)
    check(path, labels=[str(3 * row) for row in range(ROWS)])
    save(path, base=CODES, queries=CODES[:5])
    with pytest.raises(ValueError, match=r'"base".*"queries".*column='):
        nearbit.read(path)
    check(path, CODES[:5], column="queries")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt(tmp_path, delimiter):
    path = tmp_path / "a.txt"
    for array, fmt in [(BITS, "%d"), (CODES, "%d"), (WORDS, "%d"), (WORDS, "%016x"), (np.array(HEX), "%s")]:
        np.savetxt(path, array, fmt, delimiter)
        check(path)
    np.savetxt(path, VECTORS, delimiter=delimiter, header="some vectors")
    check(path, VECTORS)


COLUMNS = {
    "binary": pa.array(BYTES),
    "large binary": pa.array(BYTES, pa.large_binary()),
    "binary view": pa.array(BYTES, pa.binary_view()),
    "fixed binary": pa.array(BYTES, pa.binary(8)),
    "uint64": pa.array(WORDS),
    "int64": pa.array(WORDS.view(np.int64)),
    "decimal": pa.array([Decimal(int(word)) for word in WORDS], pa.decimal128(20, 0)),
    "hex": pa.array(HEX),
    "large hex": pa.array(HEX, pa.large_string()),
    "hex view": pa.array(HEX, pa.string_view()),
    "hex as binary": pa.array(HEX, pa.binary()),
    "dictionary": pa.array(HEX).dictionary_encode(),
    "list of uint8": pa.array(CODES.tolist(), pa.list_(pa.uint8())),
    "list of int64": pa.array(CODES.tolist()),
    "fixed list": pa.array(CODES.tolist(), pa.list_(pa.uint8(), 8)),
    "list of bool": pa.array(BITS.astype(bool).tolist(), pa.large_list(pa.bool_())),
    "list of 0/1": pa.array(BITS.tolist(), pa.list_(pa.int32())),
    "vectors": pa.array(VECTORS.tolist()),
    "fixed vectors": pa.array(VECTORS.tolist(), pa.list_(pa.float32(), 12)),
}


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=700)


def write_ipc(table, path, compression=None):
    with pa.ipc.new_file(
        path, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)
    ) as writer:
        writer.write_table(table)


@pytest.mark.parametrize("write", [pq.write_table, write_ipc, write_stream])
@pytest.mark.parametrize("kind", COLUMNS)
def test_arrow_column_types(tmp_path, kind, write):
    others = {"when": pa.array(np.arange(ROWS), pa.timestamp("ns")), "meta": [{"a": 1}] * ROWS}
    table = pa.table({"n": np.arange(ROWS), **others, "x": COLUMNS[kind], "y": NAMES})
    write(table, str(tmp_path / "table"))
    check(tmp_path / "table", VECTORS if "vectors" in kind else CODES, NAMES)


def test_compression(tmp_path):
    table, path = pa.table({"path": NAMES, "phash": HEX}), str(tmp_path / "table")
    for compression in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]:
        for version in ["1.0", "2.0"]:
            pq.write_table(
                table, path, compression=compression, data_page_version=version, row_group_size=999
            )
            check(path, labels=NAMES)
    for compression in ["lz4", "zstd"]:
        write_ipc(table, path, compression)
        check(path, labels=NAMES)


@pytest.mark.parametrize("ending", ["parq", "pq", "PARQUET", "parquet.gzip", "snappy.parquet", "feather"])
def test_no_part_is_left_out_for_the_ending_of_its_name(tmp_path, ending):
    table = pa.table({"hash": [code.tobytes() for code in CODES]})
    pq.write_table(table[:7], tmp_path / "0.parquet")
    (write_ipc if ending == "feather" else pq.write_table)(table[7:], tmp_path / f"1.{ending}")
    note = pytest.warns(UserWarning, match="differ by more than a number")
    with note if "." in ending else nullcontext():
        check(tmp_path)


def test_a_folder_of_parts(tmp_path):
    table = pa.table({"doc_id": NAMES, "simhash": WORDS.view(np.int64)})
    spark = tmp_path / "out.parquet"
    spark.mkdir()
    for part in range(12):
        rows = table.slice(part * 250, 250)
        rows = rows.select([1, 0]) if part == 3 else rows
        pq.write_table(rows, spark / f"part-{part}-c000.snappy.parquet", flavor="spark")
    (spark / "_SUCCESS").touch()
    (spark / ".part-0-c000.snappy.parquet.crc").write_bytes(b"crc\0")
    check(spark, labels=NAMES)
    pq.write_table(table.select([0]), spark / "part-99.parquet")
    with pytest.raises(ValueError, match=r"part-99\.parquet: row 0: found no value"):
        nearbit.read(spark)

    days = table.append_column("day", pa.array(np.arange(ROWS) // 200))
    pq.write_to_dataset(days, tmp_path / "hive", partition_cols=["day"], use_threads=False)
    check(tmp_path / "hive", labels=NAMES)


PANDAS = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "b.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "c.csv": lambda frame, path: frame.to_csv(path, index=False, header=False),
    "d.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "e.csv": lambda frame, path: frame.to_csv(path, quoting=1, lineterminator="\r\n"),
    "f.txt": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16"),
    "g.csv": lambda frame, path: frame.to_csv(path, header=False),
    "a.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True, double_precision=15),
    "a.json": lambda frame, path: frame.to_json(path, orient="records", indent=1, double_precision=15),
    "a.parquet": lambda frame, path: frame.to_parquet(path, index=True),
    "a.feather": lambda frame, path: frame.to_feather(path),
}
FRAMES = {
    "hex": {"name": NAMES, "hash": HEX},
    "0x": {"hash": [hex(int(word)) for word in WORDS], "name": NAMES},
    "unsigned": {"name": NAMES, "simhash": WORDS},
    "signed": {"name": NAMES, "simhash": WORDS.view(np.int64), "score": VECTORS[:, 0]},
    "bit strings": {"name": NAMES, "bits": [f"{word:064b}" for word in WORDS]},
    "bit columns": {"name": NAMES} | {f"b{at}": column for at, column in enumerate(BITS.T)},
    "vector lists": {"name": NAMES, "embedding": VECTORS.tolist()},
    "vector columns": {"name": NAMES} | {f"{at}": column for at, column in enumerate(VECTORS.T)},
}


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", PANDAS)
@pytest.mark.parametrize("kind", FRAMES)
def test_pandas(tmp_path, kind, name):
    PANDAS[name](pd.DataFrame(FRAMES[kind]), tmp_path / name)
    check(tmp_path / name, VECTORS if "vector" in kind else CODES, NAMES)


def test_frames_with_no_names(tmp_path):
    path = tmp_path / "a.csv"
    for frame in [pd.Series(HEX), pd.Series(WORDS), pd.DataFrame(BITS), pd.DataFrame(CODES)]:
        frame.set_axis(np.random.default_rng(0).permutation(ROWS)).to_csv(path)
        check(path)
    for index in [True, False]:
        pd.DataFrame(VECTORS).to_csv(path, index=index)
        check(path, VECTORS)
    pd.Series(HEX, index=NAMES).to_csv(path)
    check(path, labels=NAMES)


def test_values_that_pandas_has_lost(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "simhash": [2**62 + 1, None, 2**61 + 1]})
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    for name, place in [("a.csv", "line 2"), ("a.parquet", "row 0")]:
        with pytest.raises(ValueError, match=f"{name}: {place}: .*rounded"):
            nearbit.read(tmp_path / name)
    pq.write_table(pa.table({"v": [[0.5, 1.5], [0.5, None]]}), tmp_path / "a.parquet")
    with pytest.raises(ValueError, match=r"row 1: .*null"):
        nearbit.read(tmp_path / "a.parquet")


@pytest.mark.parametrize("writer", ["write_parquet", "write_ipc", "write_ipc_stream", "write_ndjson"])
def test_polars(tmp_path, writer):
    binary = [] if writer == "write_ndjson" else [BYTES]
    for column in [HEX, WORDS, CODES, pl.Series(HEX, dtype=pl.Categorical), VECTORS, *binary]:
        getattr(pl.DataFrame({"url": NAMES, "x": column}), writer)(tmp_path / "table")
        check(tmp_path / "table", VECTORS if column is VECTORS else CODES, NAMES)


def test_faiss(tmp_path):
    path = str(tmp_path / "a.index")
    flat = faiss.IndexBinaryFlat(64)
    flat.add(CODES)
    faiss.write_index_binary(flat, path)
    check(path)
    for wrapper in [faiss.IndexBinaryIDMap, faiss.IndexBinaryIDMap2]:
        mapped = wrapper(faiss.IndexBinaryFlat(64))
        mapped.add_with_ids(CODES, np.arange(ROWS) + 70)
        faiss.write_index_binary(mapped, path)
        check(path, labels=[str(row + 70) for row in range(ROWS)])
    for write, index in [
        (faiss.write_index_binary, faiss.IndexBinaryHNSW(64)),
        (faiss.write_index_binary, faiss.IndexBinaryIVF(faiss.IndexBinaryFlat(64), 64, 4)),
        (faiss.write_index_binary, faiss.IndexBinaryMultiHash(64, 2, 8)),
        (faiss.write_index, faiss.IndexFlatL2(4)),
    ]:
        write(index, path)
        with pytest.raises(ValueError, match="a faiss index"):
            nearbit.read(path, bits=8)


def test_benchmark_formats_and_raw_bytes(tmp_path):
    from faiss.contrib.vecs_io import fvecs_write

    fvecs_write(str(tmp_path / "a.fvecs"), VECTORS)
    check(tmp_path / "a.fvecs", VECTORS)
    (tmp_path / "a.fbin").write_bytes(struct.pack("<II", *VECTORS.shape) + VECTORS.tobytes())
    check(tmp_path / "a.fbin", VECTORS)
    (tmp_path / "a.u8bin").write_bytes(struct.pack("<II", *CODES.shape) + CODES.tobytes())
    (tmp_path / "a.bvecs").write_bytes(b"".join(struct.pack("<I", 8) + code for code in BYTES))
    for name in ["a.u8bin", "a.bvecs"]:
        rows = nearbit.read(tmp_path / name)
        assert rows.bits is None
        np.testing.assert_array_equal(rows.values, CODES)
        check(tmp_path / name, metric="hamming")
    CODES.tofile(tmp_path / "a.bin")
    check(tmp_path / "a.bin", bits=64)


@pytest.mark.parametrize("size", [6, 8, 16])
@pytest.mark.parametrize("method", [imagehash.average_hash, imagehash.phash, imagehash.dhash])
def test_imagehash(tmp_path, method, size):
    pixels = np.random.default_rng(2).integers(0, 256, (20, 40, 40), dtype=np.uint8)
    hashes = [method(Image.fromarray(picture), size) for picture in pixels]
    bits, names = np.array([h.hash.ravel() for h in hashes]), [f"my photos/{n}.jpg" for n in range(20)]
    (tmp_path / "a.txt").write_text("".join(f"{h} {name}\n" for h, name in zip(hashes, names, strict=True)))
    check_bits(tmp_path / "a.txt", bits, names)
    np.save(tmp_path / "a.npy", [h.hash for h in hashes])
    check_bits(tmp_path / "a.npy", bits)


@pytest.mark.parametrize("size", [167, 881, 2048])
def test_rdkit(tmp_path, size):
    smiles = ["CCO", "c1ccccc1", "CC(=O)Oc1ccccc1C(=O)O", "CN1C=NC2=C1C(=O)N(C(=O)N2C)C", "C#N"]
    make = rdFingerprintGenerator.GetMorganGenerator(fpSize=size).GetFingerprint
    prints = [(MACCSkeys.GenMACCSKeys if size == 167 else make)(Chem.MolFromSmiles(s)) for s in smiles]
    bits = np.array([list(fp) for fp in prints], dtype=np.uint8)
    lines = [f"{DataStructs.BitVectToFPSText(fp)}\t{s}\n" for fp, s in zip(prints, smiles, strict=True)]
    (tmp_path / "a").write_text(f"#FPS1\n#num_bits={size}\n#software=RDKit\n" + "".join(lines))
    check_bits(tmp_path / "a", bits, smiles)
    pd.DataFrame({"smiles": smiles, "fp": [fp.ToBitString() for fp in prints]}).to_csv(tmp_path / "a.csv")
    check_bits(tmp_path / "a.csv", bits, smiles)


def test_json_numbers_keep_every_digit(tmp_path):
    lines = (json.dumps({"id": row, "simhash": int(word)}) + "\n" for row, word in enumerate(WORDS))
    (tmp_path / "a.jsonl").write_text("".join(lines))
    check(tmp_path / "a.jsonl", labels=[str(row) for row in range(ROWS)])


@pytest.mark.parametrize("kind", ["parquet", "plain parquet", "ipc", "stream", "npz"])
def test_damage_gives_an_error_and_no_crash(tmp_path, capfd, kind):
    table, path = pa.table({"name": NAMES[:9], "v": COLUMNS["list of uint8"][:9]}), tmp_path / "a"
    table = table.append_column("tag", pa.array(["x"] * 9).dictionary_encode())
    with path.open("wb") as file:
        {
            "parquet": lambda: pq.write_table(table, file),
            "plain parquet": lambda: pq.write_table(table, file, compression="none", store_schema=False),
            "ipc": lambda: write_ipc(table, file, "zstd"),
            "stream": lambda: write_stream(table, file),
            "npz": lambda: np.savez_compressed(file, CODES[:9]),
        }[kind]()
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([(0, 0x7F, 0xFF)[at % 3]]) + whole[at + 1 :])
        try:
            nearbit.read(path)
        except (ValueError, MemoryError, UserWarning):
            refused += 1
    assert refused > len(whole) // 12
    assert capfd.readouterr().err == ""
    path.write_bytes(whole[:-30])
    with pytest.raises(ValueError, match="cut short"):
        nearbit.read(path)


def test_spark_ml_vectors(tmp_path):
    fields = {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32())}
    kind = pa.struct(fields | {"values": pa.list_(pa.float64())})
    vectors, ids = [{"type": 1, "values": row} for row in VECTORS.tolist()], WORDS.view(np.int64)
    pq.write_table(pa.table({"id": ids, "result": pa.array(vectors, kind)}), tmp_path / "a")
    check(tmp_path / "a", VECTORS, [str(number) for number in ids])
    vectors[2000] |= {"type": 0, "size": 99, "indices": list(range(12))}
    pq.write_table(pa.table({"id": ids, "result": pa.array(vectors, kind)}), tmp_path / "a")
    with pytest.raises(ValueError, match="row 2000: found a sparse vector"):
        nearbit.read(tmp_path / "a")


def test_a_sparse_matrix_is_named(tmp_path):
    """These are the arrays that scipy.sparse.save_npz writes."""
    np.savez(tmp_path / "a.npz", indices=[1, 5], indptr=[0, 1, 2], format=b"csr", shape=(2, 8), data=[1, 1])
    with pytest.raises(ValueError, match="sparse matrix"):
        nearbit.read(tmp_path / "a.npz")


@pytest.mark.parametrize("kind", [pa.decimal32, pa.decimal64, pa.decimal128])
def test_whole_decimals_are_labels(tmp_path, kind):
    ids = pa.array([Decimal(7 * row) for row in range(ROWS)], kind(9, 0))
    pq.write_table(pa.table({"id": ids, "hash": HEX}), tmp_path / "a.parquet")
    check(tmp_path / "a.parquet", labels=[str(7 * row) for row in range(ROWS)])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("ids", [range(100, 100 + ROWS), range(0, 3 * ROWS - 1, 3), range(ROWS, 0, -1)])
def test_a_range_index(tmp_path, writer, ids):
    path, labels = tmp_path / "a", [str(number) for number in ids]
    for name in ["id", "item"]:
        getattr(pd.DataFrame({"hash": HEX}, pd.RangeIndex(ids, name=name)), writer)(path)
        check(path, labels=labels)
        frame = pd.DataFrame(VECTORS, pd.RangeIndex(ids, name=name), list("abcdefghijkl"))
        getattr(frame, writer)(path)
        check(path, VECTORS, labels)
    getattr(pd.DataFrame({"hash": HEX}, ids), writer)(path)
    with pytest.warns(UserWarning, match="__index_level_0__"):
        check(path)
    check(path, labels=labels, label="__index_level_0__")
    getattr(pd.DataFrame({"hash": HEX, "name": NAMES}, ids), writer)(path)
    check(path, labels=NAMES)


def test_a_range_index_in_parts_and_out_of_date(tmp_path):
    frame = pd.DataFrame({"hash": HEX})
    for name, labels in [(None, None), ("id", [str(row) for row in range(ROWS)])]:
        for start in range(0, ROWS, 1000):
            frame.rename_axis(name)[start : start + 1000].to_parquet(tmp_path / f"{start}.parquet")
        check(tmp_path, labels=labels)
    np.save(tmp_path / "vectors.npy", VECTORS)
    with pytest.warns(UserWarning, match=r"skipped vectors\.npy"):
        nearbit.read(tmp_path)
    pq.write_table(pa.Table.from_pandas(frame.rename_axis("id")).slice(5), tmp_path / "a")
    check(tmp_path / "a", CODES[5:])


@pytest.mark.parametrize("kind", ["hex", "0x", "unsigned", "signed", "bit strings", "vector lists"])
def test_the_default_json_of_pandas(tmp_path, kind):
    frame, values = pd.DataFrame(FRAMES[kind]), VECTORS if "vector" in kind else CODES
    for indexed in [frame, frame.set_index("name")]:
        indexed.to_json(tmp_path / "a.json", double_precision=15)
        check(tmp_path / "a.json", values, NAMES)
    frame.to_json(tmp_path / "a.json", orient="index", double_precision=15)
    check(tmp_path / "a.json", values, NAMES)


@pytest.mark.parametrize(
    "values", [[True, False], [0.5, 1.5], [Decimal(1), Decimal(2)], [pd.Timestamp(0), pd.NaT]]
)
def test_a_category_that_is_not_read(tmp_path, values):
    frame = pd.DataFrame({"path": NAMES, "hash": HEX, "keep": pd.Categorical(values * (ROWS // 2))})
    frame.to_parquet(tmp_path / "a")
    check(tmp_path / "a", labels=NAMES)


@pytest.mark.parametrize("write", [pq.write_table, write_ipc, write_stream])
def test_a_damaged_column_matters_only_if_it_is_needed(tmp_path, write):
    texts = pa.array([b"fine"] * (ROWS - 1) + [b"\xff"]).view(pa.string())
    path = tmp_path / "part-0.arrow"
    write(pa.table({"remark": texts, "path": NAMES, "hash": HEX}), str(path))
    for source in (path, tmp_path):
        with pytest.warns(UserWarning, match='skipped .*column "remark"'):
            check(source, labels=NAMES)
    with pytest.raises(ValueError, match=r'"remark".*damaged'):
        nearbit.read(path, label="remark")
    write(pa.table({"phash": texts, "path": NAMES, "value": HEX}), str(path))
    with pytest.raises(ValueError, match=r'"phash".*damaged'):
        nearbit.read(path)


def test_side_arrays_do_not_stop_an_archive(tmp_path):
    about = np.zeros(2, [("shape", "i4", 2), ("descr", "U3")])
    np.savez(tmp_path / "a.npz", codes=CODES, about=about, nothing=np.zeros((3, 0)))
    with pytest.warns(UserWarning, match="skipped array"):
        check(tmp_path / "a.npz")


@pytest.mark.parametrize(
    "write", [pq.write_table, write_ipc, lambda table, path: pq.write_table(table, path, store_schema=False)]
)
def test_uuids_and_permuted_tensors(tmp_path, write):
    keys = [uuid.UUID(bytes=code * 2) for code in BYTES]
    column = pa.array([key.bytes for key in keys], pa.uuid())
    write(pa.table({"asset": column, "value": HEX}), str(tmp_path / "a"))
    check(tmp_path / "a", labels=[str(key) for key in keys])
    if write in (pq.write_table, write_ipc):
        kind = pa.fixed_shape_tensor(pa.float32(), [2, 2, 3], permutation=[2, 0, 1])
        tensors = pa.ExtensionArray.from_storage(kind, pa.FixedSizeListArray.from_arrays(VECTORS.ravel(), 12))
        write(pa.table({"x": tensors}), str(tmp_path / "a"))
        check(tmp_path / "a", VECTORS.reshape(-1, 2, 2, 3).transpose(0, 3, 1, 2).reshape(-1, 12))


def test_the_parts_that_a_summary_file_lists(tmp_path):
    table, footers = pa.table({"hash": HEX}), []
    pq.write_to_dataset(table, tmp_path, metadata_collector=footers)
    pq.write_metadata(table.schema, tmp_path / "_metadata", metadata_collector=footers)
    check(tmp_path)
    pq.write_table(table, tmp_path / "stale.parquet")
    with pytest.warns(UserWarning, match=r"stale\.parquet"):
        check(tmp_path)


@pytest.mark.parametrize(
    "kind", ["Flat", "HNSW8", "IVF2,Flat", "IDMap,Flat", "IDMap2,Flat", "BHNSW8", "BIVF2"]
)
def test_the_advice_on_a_faiss_index_works(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    binary, ids = kind.startswith("B"), np.arange(ROWS) + 70 if "IDMap" in kind else None
    index = faiss.index_binary_factory(64, kind) if binary else faiss.index_factory(12, kind)
    values = CODES if binary else VECTORS
    index.train(values)
    index.add(values) if ids is None else index.add_with_ids(values, ids)
    (faiss.write_index_binary if binary else faiss.write_index)(index, "a")
    with pytest.raises(ValueError, match="a faiss index") as refusal:
        nearbit.read("a")
    advice = re.search(r"numpy\.savez?\('(.*?)'.*", str(refusal.value))
    eval(advice[0], {"numpy": np, "faiss": faiss, "index": index})
    check(advice[1], values, None if ids is None else [str(number) for number in ids])


def test_bad_rows_are_skipped_on_request(tmp_path):
    pq.write_table(pa.table({"path": ["bad", *NAMES], "hash": [None, *HEX]}), tmp_path / "a")
    with pytest.raises(ValueError, match=r"row 0: .*skip_bad_rows=True"):
        nearbit.read(tmp_path / "a")
    with pytest.warns(UserWarning, match="skipped 1 bad row: row 0"):
        rows = check(tmp_path / "a", labels=NAMES, skip_bad_rows=True)
    assert (rows.skipped.tolist(), rows.columns) == ([0], ["hash"])
