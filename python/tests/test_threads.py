"""Threads, signals and forks. Each scene runs in a process of its own, so that a hang is a failure."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearbit
from reference import assert_same, clustered, index_of

SCENES = {}


def scene(function):
    SCENES[function.__name__] = function
    return function


def noise(rows, size=256):
    return np.random.default_rng(rows).integers(256, size=(rows, size), dtype=np.uint8)


def in_background(call):
    """Starts a call that lasts for minutes, and gives it time to get going."""
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    time.sleep(0.3)
    return thread


def interrupt(call):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        call()
    assert time.monotonic() - start < 10


@scene
def ctrl_c_stops_long_calls():
    codes = noise(600_000)
    index = index_of(codes)
    for threads in (1, None):
        interrupt(lambda threads=threads: index.search(codes, 1, threads=threads))
    interrupt(lambda: index.range_search(codes, 900))
    interrupt(lambda: index.pairs(900))
    interrupt(lambda: index.clusters(900))
    assert index.search(codes[7], 1)[1] == 7


@scene
def ctrl_c_stops_a_vector_search():
    vectors = noise(300_000)
    index = nearbit.VectorIndex(256, "euclidean")
    index.add(vectors)
    interrupt(lambda: index.search(vectors, 1))


@scene
def a_long_search_holds_up_no_other_call():
    codes = noise(600_000)
    index = index_of(codes)
    thread = in_background(lambda: index.search(codes, 1, threads=1))
    assert index.search(codes[7], 1)[1] == 7
    assert index.remove([7]) == 1
    assert thread.is_alive() and 7 not in index


@scene
def a_signal_handler_may_change_an_index_that_is_being_searched():
    codes = noise(600_000)
    index = index_of(codes)

    def handler(*_):
        index.add(codes[0])
        raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    with pytest.raises(KeyboardInterrupt):
        index.search(codes, 1)
    assert len(index) == len(codes) + 1


def outgrown(rows=1_500_000):
    """A small tuned index, and so many more rows that adding them takes seconds of maintenance."""
    # As `clustered`, a byte at a time: a bit is flipped if it is set in five random bytes.
    random = np.random.default_rng(0)
    flips = np.bitwise_and.reduce(random.integers(256, size=(5, rows, 32), dtype=np.uint8))
    codes = noise(50, 32)[random.integers(50, size=rows)] ^ flips
    index = index_of(codes[:20_000])
    assert index.tune(k=10, recall=0.9).method == "cells"
    return index, codes[20_000:]


@scene
def an_add_that_raises_in_its_maintenance_has_added_nothing():
    index, codes = outgrown()
    interrupt(lambda: index.add(codes, threads=1))
    assert len(index) == 20_000

    signal.signal(signal.SIGALRM, lambda *_: index.remove([0]))
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    with pytest.raises(RuntimeError, match="signal handler"):
        index.add(codes, threads=1)
    assert len(index) == 20_000
    assert index.add(codes[0]) == 20_000


@scene
def a_search_does_not_wait_for_a_change_and_a_waiting_change_can_be_stopped():
    index, codes = outgrown()
    expected = index.search(codes[:5], 3)
    thread = in_background(lambda: index.add(np.tile(codes, (4, 1)), threads=1))
    # The add has its turn once another change has to wait.
    while not in_background(lambda: index.remove([10**9])).is_alive():
        assert thread.is_alive()
    assert_same(index.search(codes[:5], 3), expected)
    assert len(nearbit.Index.from_bytes(index.to_bytes())) == 20_000
    interrupt(lambda: index.remove([7]))
    assert thread.is_alive() and 7 in index


@scene
def a_forked_child_goes_on_while_background_maintenance_runs():
    index, codes = outgrown(220_000)
    index.maintenance = "background"
    index.add(codes[:200_000])
    for _ in range(3):
        if (child := os.fork()) == 0:
            signal.alarm(100)
            (new,) = index.add(~codes[0])
            index.maintain()
            right = index.search(~codes[0], 1)[1] == new and index.plans[0].memory > 4 * 200_000
            os._exit(int(not right))
        assert os.waitpid(child, 0)[1] == 0
        index.add(codes[:50_000])
    index.maintain()
    assert len(index) == 370_000


@scene
def searches_never_see_half_a_change():
    index, batch = index_of(clustered(20_000, 64)), np.zeros((50, 8), np.uint8)

    def change(first):
        for _ in range(100):
            index.add(batch, range(first, first + 50))
            assert index.remove(range(first, first + 50)) == 50
        index.tune(radius=2)

    def search(_):
        assert {len(index.range_search(batch[0], 0)[2]) for _ in range(500)} <= {0, 50, 100}

    with ThreadPoolExecutor(5) as pool:
        calls = [(search, 0), (change, 10**6), (search, 0), (change, 10**7), (search, 0)]
        for future in [pool.submit(*call) for call in calls]:
            future.result()
    assert len(index) == 20_000


@scene
def a_forked_child_goes_on_while_threads_are_busy():
    codes = noise(100_000, 32)
    index = index_of(codes)
    expected = index.search(codes[:200], 1)

    def search():
        while True:
            index.search(codes[:200], 1)

    def change():
        while True:
            index.remove(index.add(noise(1000, 32)))

    in_background(search), in_background(change)
    for _ in range(10):
        if (child := os.fork()) == 0:
            signal.alarm(60)
            assert_same(index.search(codes[:200], 1), expected)
            index.add(codes[0])
            os._exit(len(index) % 1000 - 1)
        assert os.waitpid(child, 0)[1] == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs Unix signals and fork")
@pytest.mark.parametrize("name", SCENES)
def test_scene(name):
    subprocess.run([sys.executable, __file__, name], check=True, timeout=120)


if __name__ == "__main__":
    SCENES[sys.argv[1]]()
