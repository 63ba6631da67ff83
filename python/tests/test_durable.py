"""Changes that are on disk when they return, and readers that follow them."""

import os
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest

import nearbit
from nearbit import lsh
from reference import assert_same

RANDOM = np.random.default_rng(0)
CODES = RANDOM.integers(256, size=(3000, 8), dtype=np.uint8)
VECTORS = RANDOM.standard_normal((3000, 8), dtype=np.float32)
KINDS = {
    "codes": (lambda: nearbit.Index(64), CODES),
    "vectors": (lambda: nearbit.VectorIndex(8), VECTORS),
    "lsh": (lambda: lsh.Tables("hyperplane", 8, 4, 3), VECTORS),
}


@pytest.fixture
def path(tmp_path):
    nearbit.Index(64).save(tmp_path / "index")
    return tmp_path / "index"


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_readers_answer_as_the_writer_does(kind, mapped, path):
    new, rows = KINDS[kind]
    new().save(path)
    reader = nearbit.open(path, mapped=mapped)
    with nearbit.open(path, write=True, mapped=mapped) as index:
        assert index.maintenance == "background"
        changes = [
            lambda: index.add(rows[:3], labels=["a", "b", "c"]),
            lambda: index.add(rows[3:5], labels=["b", "d"], on_conflict="replace"),
            lambda: (index.add(rows[5:]), index.maintain()),
            lambda: index.remove(labels=["a"]),
            lambda: index.save(path),
            lambda: index.remove([7, 8]),
        ]
        for change in changes:
            change()
            assert reader.refresh() and not reader.refresh()
            for other in (reader, nearbit.open(path)):
                assert np.array_equal(other.ids(), index.ids())
                assert other.labels(range(5)) == index.labels(range(5))
                assert_same(other.search(rows[:9], 3), index.search(rows[:9], 3))
    assert len(index) == 2996
    with pytest.raises(ValueError, match="closed"):
        index.remove([9])


def test_a_tuning_is_durable(path):
    with nearbit.open(path, write=True) as index:
        index.add(CODES)
        index.tune(radius=3)
        assert "radius 3" in str(nearbit.open(path).plans[0])


def test_a_file_has_one_writer(path):
    first = nearbit.open(path, write=True)
    with pytest.raises(BlockingIOError, match="another writer"):
        nearbit.open(path, write=True)
    del first
    nearbit.open(path, write=True).close()
    nearbit.Sketcher(4, 8).save(path)
    with pytest.raises(ValueError, match="never changes"):
        nearbit.open(path, write=True)


def test_a_save_warns_before_it_erases_a_change(path):
    stale = nearbit.open(path)
    with nearbit.open(path, write=True) as index:
        index.add([1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="erases"):
            stale.save(path)
        assert len(nearbit.open(path)) == 1
        index.save(path)
    with pytest.warns(UserWarning, match="erases"):
        stale.save(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stale.save(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's notices of changes in a folder")
def test_a_signal_just_before_the_sync_stops_the_change(path):
    import fcntl

    folder = os.open(path.parent, os.O_RDONLY)
    handler = signal.signal(signal.SIGIO, signal.default_int_handler)
    try:
        with nearbit.open(path, write=True) as index:
            index.add([1, 2])
            for change in [lambda: index.add([3]), lambda: index.remove([0])] * 5:
                # The next write to a file in the folder sends one SIGIO.
                fcntl.fcntl(folder, fcntl.F_NOTIFY, fcntl.DN_MODIFY)
                with pytest.raises(KeyboardInterrupt):
                    change()
                assert index.ids().tolist() == nearbit.open(path).ids().tolist() == [0, 1]
    finally:
        os.close(folder)
        signal.signal(signal.SIGIO, handler)


def test_a_killed_writer_keeps_what_it_acknowledged(path):
    script = (
        "i = nearbit.open(sys.argv[1], write=True); i.add([5, 6]); i.remove([0]); os.kill(os.getpid(), 9)"
    )
    done = subprocess.run([sys.executable, "-c", f"import nearbit, os, sys; {script}", path])
    assert done.returncode == -signal.SIGKILL
    assert nearbit.open(path, write=True).ids().tolist() == [1]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_follows_but_neither_writes_nor_holds_the_lock(path):
    index = nearbit.open(path, write=True)
    to_child, to_parent = os.pipe(), os.pipe()
    if (child := os.fork()) == 0:
        status = 1
        try:
            with pytest.raises(ValueError, match="fork"):
                index.add([1])
            index.close()
            os.write(to_parent[1], b".")
            os.read(to_child[0], 1)
            status = int(not (index.refresh() and len(index) == 1))
        finally:
            os._exit(status)
    os.close(to_parent[1])
    try:
        assert os.read(to_parent[0], 1)
        with pytest.raises(BlockingIOError):
            nearbit.open(path, write=True)
        index.add([2])
        index.close()
        nearbit.open(path, write=True).close()
    finally:
        os.write(to_child[1], b".")
    assert os.waitpid(child, 0)[1] == 0
