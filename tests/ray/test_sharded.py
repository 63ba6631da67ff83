"""`ShardedIndex` gives one machine's answers."""

import json
import re
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import ray

import nearbit
from nearbit.ray import ShardedIndex
from samples import assert_same, collection, in_memory, in_parquet, one_machine


def test_answers_equal_one_machines_ties_included(tmp_path):
    ids, codes = collection(5000, 20, 3)
    index, queries, allow = one_machine(ids, codes, 20), codes[:60], ids[::7]
    with ShardedIndex.build(in_memory(ids, codes), tmp_path, 3, bits=20) as sharded:
        assert (len(sharded), sharded.bits) == (5000, 20)
        for _ in range(2):
            assert_same(sharded.search(queries, 25), index.search(queries, 25))
            assert_same(sharded.search(queries[0], 6000), index.search(queries[0], 6000))
            assert_same(
                sharded.search(queries, 9, allow=allow[:5]), index.search(queries, 9, allow=allow[:5])
            )
            assert_same(sharded.search(queries[:0], 3), index.search(queries[:0], 3))
            assert_same(sharded.range_search(queries, 4), index.range_search(queries, 4))
            assert_same(
                sharded.range_search(queries, 4, allow=allow), index.range_search(queries, 4, allow=allow)
            )
            assert "shard 2" in sharded.tune(k=25, recall=0.9, queries=queries)
            sharded.tune(radius=4, memory=10**8)
        assert (
            sharded.search(queries, 25, recall=0.9)[0] <= index.search(queries, 25)[0][:, -1:]
        ).mean() >= 0.9
        with pytest.raises(ValueError, match="recall"):
            sharded.tune(recall=7)
        with pytest.raises(ValueError, match="radius"):
            sharded.range_search(queries, -1)
        sharded.save()
    with pytest.raises(ValueError, match="closed"):
        sharded.search(queries, 1)
    assert sum(len(nearbit.open(path)) for path in tmp_path.glob("*.nearbit")) == 5000


def test_jaccard_and_vector_shards_give_one_machines_answers(tmp_path):
    ids, codes = collection(600, 64, 5)
    index = nearbit.JaccardIndex(64)
    index.add(codes, ids)
    with ShardedIndex.build(in_memory(ids, codes), tmp_path, 2, metric="jaccard") as sharded:
        assert_same(sharded.search(codes[:9], 700), index.search(codes[:9], 700))
        assert_same(sharded.search(codes[:9], 5, tversky=(1, 0)), index.search(codes[:9], 5, tversky=(1, 0)))
    vectors = codes / 4
    index = nearbit.VectorIndex(8, "euclidean")
    index.add(vectors, ids)
    dataset = ray.data.from_arrow(pa.table({"id": ids, "code": vectors.tolist()}))
    ShardedIndex.build(dataset, tmp_path, 2, metric="euclidean").close()
    with ShardedIndex.open(tmp_path) as sharded:
        assert (sharded.dim, sharded.metric) == (8, "euclidean")
        assert_same(sharded.search(vectors[:9], 7), index.search(vectors[:9], 7))
        assert_same(sharded.range_search(vectors[:9], 30), index.range_search(vectors[:9], 30))


def test_a_folder_is_replaced_whole_and_checked(tmp_path):
    ids, codes = collection(100, 64, 3)
    ShardedIndex.build(in_memory(ids, codes), tmp_path, 1).close()
    before = sorted(tmp_path.iterdir())
    with pytest.raises(ValueError, match="twice"):
        ShardedIndex.build(in_memory(np.r_[ids[:99], ids[0]], codes), tmp_path, 2, partition_rows=50)
    assert sorted(tmp_path.iterdir()) == before

    ShardedIndex.build(in_memory(ids[:1], codes[:1], 1), tmp_path, 2).close()
    assert len(list(tmp_path.iterdir())) == 3
    with ShardedIndex.open(tmp_path) as sharded:
        assert sharded.search(codes[0], 2)[1].tolist() == [[ids[0], -1]]

    manifest = json.loads((tmp_path / "shards.json").read_text())
    (tmp_path / manifest["shards"][1]["file"]).unlink()
    with pytest.raises(FileNotFoundError, match="shard-00001"):
        ShardedIndex.open(tmp_path)
    (tmp_path / "shards.json").write_text(json.dumps(manifest | {"version": 3}))
    with pytest.raises(ValueError, match=r"shards\.json.*version 3"):
        ShardedIndex.open(tmp_path)


def test_a_node_is_killed_in_the_middle_of_a_search(cluster, tmp_path):
    ids, codes = collection(200_000, 64, 5)
    index, queries = one_machine(ids, codes), codes[:2000]
    with ShardedIndex.build(in_parquet(tmp_path, ids, codes), tmp_path / "index", 3) as sharded:
        sharded.tune(radius=3)

        def node(_):
            return ray.get_runtime_context().get_node_id()

        nodes = ray.get([actor.__ray_call__.remote(node) for actor in sharded._actors])
        victim = next(worker.node_id for worker in cluster.workers if worker.node_id in nodes)
        doomed = sharded._actors[nodes.index(victim)]

        def stall(shard):
            """Makes this incarnation of the actor stop for good once a search has reached it."""

            def search(*_):
                import time

                (tmp_path / "searching").touch()
                time.sleep(600)

            shard._ready = search

        ray.get(doomed.__ray_call__.remote(stall))
        with ThreadPoolExecutor() as pool:
            search = pool.submit(sharded.search, queries, 10)
            while not (tmp_path / "searching").exists():
                assert not wait([search], 0.05).done
            cluster.kill(victim)
            assert_same(search.result(240), index.search(queries, 10))
        assert ray.get(doomed.__ray_call__.remote(node)) != victim
        assert_same(sharded.range_search(queries, 3), index.range_search(queries, 3))


def test_the_manual_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/ray.md").read_text()
    snippets = re.findall(r"(?ms)^```python\n(.*?)^```$", page)
    assert snippets
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets:
        exec(snippet, names)
