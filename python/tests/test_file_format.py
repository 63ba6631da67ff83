"""A reader written from docs/file-format.md alone must get nearbit's answers from every kind of file."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

import nearbit

FIXTURES = sorted((Path(__file__).parents[2] / "tests/fixtures").glob("v*/*.nearbit"))


def records(data, offset, table_sum):
    """The contents of each record, up to a torn one."""
    running = table_sum
    while offset + 16 <= len(data):
        length, contents_sum, header_sum = struct.unpack_from("<QII", data, offset)
        if zlib.crc32(data[offset : offset + 12], table_sum ^ offset % 2**32) != header_sum:
            return
        end = offset + 16 + length
        contents = data[offset + 16 : end]
        if data[end : end + 1] != b"\xff" or zlib.crc32(contents, running) != contents_sum:
            assert not any(data[end + 1 :])
            return
        yield contents
        offset = end + 1
        running = contents_sum


def number(stream):
    (byte,) = stream.read(1)
    return byte if byte < 128 else byte - 128 + 128 * number(stream)


def runs_of_ids(stream):
    count = number(stream)
    ids = []
    while len(ids) < count:
        first = number(stream)
        ids += range(first, first + number(stream))
    return ids


class File:
    """The essential sections and the log of a file. Taking a section removes it, so none goes unread."""

    def __init__(self, data):
        magic, self.version, self.kind, size, table, table_sum, header_sum = struct.unpack_from(
            "<8sIIQQI24xI", data
        )
        assert magic == b"\x89NEARBIT"
        assert self.version == 2 or (self.version, size) == (1, len(data))
        self.log = b"".join(records(data, size, table_sum))
        self.logged_centres = b""
        data = data[:size]
        assert (zlib.crc32(data[:60]), zlib.crc32(data[table:])) == (header_sum, table_sum)
        self.sections, end = {}, 64
        for name, offset, size, version, flags, checksum in struct.iter_unpack("<64sQQIII4x", data[table:]):
            name, section = name.rstrip(b"\0").decode("ascii"), data[offset : offset + size]
            assert offset % 64 == 0 and offset >= end and not any(data[end:offset])
            assert zlib.crc32(section) == checksum
            end = offset + size
            if flags & 1:
                assert name.startswith(("segments/", "plan/", "cells/", "tables/"))
            else:
                assert version == 1
                self.sections[name] = section

    def take(self, name, dtype):
        section = self.sections.pop(name, None)
        return None if section is None else np.frombuffer(section, "<" + dtype)

    def numbers(self, name):
        return self.take(name, "u8").tolist()

    def roster(self):
        """The live rows' numbers, ids and labels, and the next id."""
        rows, removed, next_id, shuffled = self.numbers("roster")
        dead = np.zeros(rows + 32, bool)
        if (words := self.take("removed", "u4")) is not None:
            dead[: 32 * len(words)] = (words[:, None] >> np.arange(32) & 1).ravel()
        stored = (self.take("ids32", "u4"), self.take("ids64", "u8"), np.arange(rows))
        ids = next(ids for ids in stored if ids is not None).astype(np.int64)
        assert dead.sum() == removed and (shuffled or (np.diff(ids) > 0).all())
        labels, start = [None] * rows, 0
        if (text := self.take("labels", "u1")) is not None:
            for row, word in enumerate(self.numbers("label_ends")):
                absent, end = divmod(word, 1 << 63)
                labels[row], start = None if absent else bytes(text[start:end]).decode(), end
        live = np.flatnonzero(~dead[:rows])
        return live, ids[live], [labels[row] for row in live], next_id

    def live_rows(self, name, dtype, width):
        """The ids, rows and labels once the log is applied, and the next id. A row is `width` items."""
        live, ids, labels, next_id = self.roster()
        stored = self.take(name, dtype).reshape(-1, width)[live]
        rows = dict(zip(ids.tolist(), stored, strict=True))
        label_of = dict(zip(ids.tolist(), labels, strict=True))
        log = io.BytesIO(self.log)
        while step := log.read(1):
            if step == b"\4":
                assert number(log) in (1, 2)
                continue
            if step == b"\5":
                self.logged_centres += log.read(number(log))
                continue
            ids = runs_of_ids(log)
            if step == b"\1":
                for id_ in ids:
                    del rows[id_]
                continue
            assert step in (b"\2", b"\3") and not rows.keys() & ids
            for id_ in ids:
                rows[id_] = np.frombuffer(log.read(width * stored.itemsize), stored.dtype)
                next_id = max(next_id, id_ + 1)
            for id_ in ids:
                size = number(log) if step == b"\3" else 0
                label_of[id_] = log.read(size - 1).decode() if size else None
        values = np.array(list(rows.values()), stored.dtype).reshape(-1, width)
        return np.array(list(rows), np.int64), values, [label_of[id_] for id_ in rows], next_id

    def live_codes(self, bits):
        ids, packed, labels, next_id = self.live_rows("codes", "u1", (bits + 7) // 8)
        return ids, unpack(packed, bits), labels, next_id


def unpack(codes, bits):
    unpacked = np.unpackbits(codes.reshape(-1, (bits + 7) // 8), axis=1)
    assert not unpacked[:, bits:].any()
    return unpacked[:, :bits].astype(bool)


def as_float(word):
    return struct.unpack("<d", struct.pack("<Q", word))[0]


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def queries_near(rows):
    random = np.random.default_rng(0)
    some = rows[:8] if len(rows) else np.ones((8, rows.shape[1]), rows.dtype)
    if rows.dtype == bool:
        return some ^ (random.random(some.shape) < 0.03)
    return (some + random.normal(0, 0.1, some.shape)).astype(np.float32)


def distances(measure, query, rows):
    if measure in ("cosine", "angle"):
        cosines = rows.astype(float) @ unit(query.astype(float))
        return 1 - cosines if measure == "cosine" else np.arccos(cosines)
    if measure == "dot":
        return -rows.astype(float) @ query
    if measure == "jaccard":
        return 1 - (rows & query).sum(axis=1) / (rows | query).sum(axis=1)
    return np.linalg.norm(rows.astype(float) - query, 2 if measure == "euclidean" else 1, axis=1)


def check_rows(index, live_rows, measure, candidates=lambda query, rows: np.ones(len(rows), bool)):
    ids, rows, labels, next_id = live_rows
    assert len(index) == len(ids)
    if hasattr(index, "label"):
        assert [index.label(int(id_)) for id_ in ids] == labels
    queries = queries_near(rows)
    for query, *found in zip(queries, *index.search(queries, len(ids) + 1), strict=True):
        chosen = candidates(query, rows)
        expected = dict(zip(ids[chosen].tolist(), distances(measure, query, rows[chosen]), strict=True))
        answer = {id_: distance for distance, id_ in zip(*found, strict=True) if id_ >= 0}
        assert answer == pytest.approx(expected, abs=1e-4)
    index.add(queries[:1])
    assert next_id in index


def check_index(file, index):
    (bits,) = file.numbers("bits")
    if "hex_source" in file.sections:
        assert list(file.numbers("hex_source")) in ([1], [2])
    for goal in ("nearest", "within"):
        if f"{goal}/goal" in file.sections:
            _, recall, _, _, queries = file.numbers(f"{goal}/goal")
            assert 0 < as_float(recall) <= 1
            assert len(unpack(file.take(f"{goal}/queries", "u1"), bits)) == queries
    check_rows(index, file.live_codes(bits), "jaccard" if file.kind == 6 else "manhattan")


def rotation_matrix(factors, dim):
    """Each row is what the rotation makes of an axis."""
    matrix = np.eye(dim)
    width = dim // 2 * 2
    for start in range(dim - width + 1):
        part = matrix[:, start : start + width]
        for round_factors in factors.reshape(3, width):
            part *= round_factors
            for _ in range((width - 1).bit_length()):
                part[:] = np.hstack([part[:, ::2] + part[:, 1::2], part[:, ::2] - part[:, 1::2]])
    return matrix


def compact_rows(file, dim):
    (bits,) = file.numbers("store")
    size = max(4, (dim * bits + 7) // 8)
    ids, rows, labels, next_id = file.live_rows("compact", "u1", size + 12)
    centres = np.frombuffer(bytes(4 * dim) + file.sections.pop("centres") + file.logged_centres, "<f4")
    centres = centres.reshape(-1, dim)[rows[:, size + 8]]
    scale, along = rows[:, size : size + 8].copy().view("<f4").T[:, :, None]
    if bits == 16:
        levels = rows[:, : 2 * dim].copy().view("<f2").astype(float)
    else:
        at = np.arange(dim)
        levels = (rows[:, at % size] >> (at // size * bits) & 2**bits - 1) - (2**bits - 1) / 2
        levels = levels @ rotation_matrix(file.take("rotation", "f4"), dim).T
    return ids, (centres + along * centres + scale * levels).astype(np.float32), labels, next_id


def check_vector_index(file, index):
    dim, metric = file.numbers("shape")
    for goal in ("nearest", "within"):
        if f"{goal}/goal" in file.sections:
            _, recall, _, _, queries = file.numbers(f"{goal}/goal")
            assert 0 < as_float(recall) <= 1 and len(file.take(f"{goal}/queries", "f4")) == queries * dim
    rows = compact_rows(file, dim) if "store" in file.sections else file.live_rows("vectors", "f4", dim)
    check_rows(index, rows, ("cosine", "euclidean", "manhattan", "dot")[metric])


def check_sketcher(file, sketcher):
    dim, bits, _, _ = file.numbers("shape")
    planes, centre = (
        file.take("planes", "i2").reshape(bits, dim + dim % 2)[:, :dim],
        file.take("centre", "f8"),
    )
    vectors = np.random.default_rng(0).normal(size=(50, dim))
    cosines = unit(vectors if centre is None else vectors - centre) @ unit(planes.astype(float)).T
    agree = np.unpackbits(sketcher.sketch(vectors), axis=1)[:, :bits] == (cosines > 0)
    assert agree[abs(cosines) > 1e-3].all()


def check_projector(file, projector):
    dim, out_dim, _ = file.numbers("shape")
    vectors = np.random.default_rng(0).normal(size=(50, dim))
    expected = vectors @ file.take("matrix", "f4").reshape(out_dim, dim).T
    assert projector.project(vectors) == pytest.approx(expected, abs=1e-4)


def vertex(terms, x):
    n = max(2, 1 << (len(x) - 1).bit_length())
    x, hadamard = np.pad(x, (0, n - len(x))), np.ones((1, 1))
    while len(hadamard) < n:
        hadamard = np.kron([[1, 1], [1, -1]], hadamard)
    for c, s, g in terms.reshape(16 if n < 8 else 8 if n < 64 else 3, n // 2, 3).transpose(0, 2, 1):
        p, q = np.split(x, 2)
        x = hadamard @ np.concatenate([c * p - s * q, g * (s * p + c * q)])
    axis = abs(x).argmax()
    return axis, x[axis] > 0


def check_tables(file, index):
    family, dim, k, tables, _, centres, width = file.numbers("shape")
    width, panels = as_float(width), (k * tables + 15) // 16
    if (guarantee := file.take("guarantee", "f8")) is not None:
        assert np.log(guarantee[3]) / np.log(guarantee[4]) == pytest.approx(index.rho)
    terms = file.take("functions", "f4" if family else "u4").reshape(panels, -1, 16)
    functions = terms.transpose(0, 2, 1).reshape(16 * panels, -1)[: k * tables]
    value, measure = [
        (lambda a, x: x[a[0]], "manhattan"),
        (lambda a, x: a @ x > 0, "angle"),
        (lambda a, x: (a.reshape(centres, dim) @ x).argmax(), "angle"),
        (vertex, "angle"),
        (lambda a, x: np.floor(a[:dim] @ x / width + a[dim]), "euclidean"),
        (lambda a, x: np.floor(a[:dim] @ x / width + a[dim]), "manhattan"),
        (lambda a, x: np.floor(x / width + a), "manhattan"),
    ][family]

    def keys(x):
        return np.reshape([value(a, x.astype(float)) for a in functions], (tables, -1))

    def share_a_bucket(query, rows):
        return (np.array([keys(row) for row in rows]) == keys(query)).all(axis=2).any(axis=1)

    rows = file.live_rows("vectors", "f4", dim) if family else file.live_codes(dim)
    check_rows(index, rows, measure, share_a_bucket)


CHECKS = {
    1: check_index,
    2: check_vector_index,
    3: check_sketcher,
    4: check_projector,
    5: check_tables,
    6: check_index,
}


def test_there_is_a_fixture_of_every_kind():
    assert {File(path.read_bytes()).kind for path in FIXTURES} == set(CHECKS)
    assert {file.kind for file in (File(path.read_bytes()) for path in FIXTURES) if file.log} >= {1, 2, 5}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_the_page_describes_the_fixture_and_what_this_release_writes(path, tmp_path):
    nearbit.open(path).save(tmp_path / "again")
    for source in (path, tmp_path / "again"):
        file = File(source.read_bytes())
        CHECKS[file.kind](file, nearbit.open(source))
        assert not file.sections
