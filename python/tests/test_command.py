"""The `nearbit` command as the Python package runs it. The commands have tests of their own."""

import os
import signal
import subprocess
import sys

import pytest

import nearbit

COMMAND = [sys.executable, "-m", "nearbit"]


def run(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=60)


def test_it_shares_indexes_with_python(tmp_path):
    index = nearbit.Index(64)
    index.add([0xAA, 0xFF], labels=["far", "néar"])
    index.save(tmp_path / "índex")
    (tmp_path / "queries.txt").write_text("00000000000000fe\n")
    done = run("search", tmp_path / "índex", tmp_path / "queries.txt", "-k", "1")
    assert (done.returncode, done.stdout) == (0, "query\tmatch\tdistance\n0\tnéar\t1\n")


def test_exit_statuses(tmp_path):
    assert run("--version").stdout == f"nearbit {nearbit.__version__}\n"
    assert run("search").returncode == 2
    done = run("info", tmp_path / "absent")
    assert done.returncode == 1 and "absent" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs Unix signals")
def test_ctrl_c_ends_it_quietly():
    with subprocess.Popen(
        [*COMMAND, "info", "-"],
        bufsize=0,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    ) as process:
        process.stdin.write(b"00ff\n" * 1_000_000)  # More than a pipe holds, so the command has begun.
        process.send_signal(signal.SIGINT)
        assert process.wait(30) in (-signal.SIGINT, 130)
        assert b"Traceback" not in process.stderr.read()
