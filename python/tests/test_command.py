"""The `nearbit` command as the Python package runs it. The commands have tests of their own."""

import contextlib
import os
import re
import select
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


@contextlib.contextmanager
def stalled_on_a_terminal(tmp_path):
    """A search whose results nobody reads yet, the terminal of its messages, and its first bar."""
    import fcntl
    import termios

    def take_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        fcntl.ioctl(2, termios.TIOCSCTTY, 0)

    (tmp_path / "a").write_text("".join(f"{row:015x}f\n" for row in range(3000)))
    terminal, messages = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "search", tmp_path / "a", tmp_path / "a", "-k", "20", "--threads", "1"],
        stdout=subprocess.PIPE,
        stderr=messages,
        start_new_session=True,
        preexec_fn=take_terminal,
    ) as process:
        os.close(messages)
        try:
            shown = b""
            while not re.search(rb"\rsearching \[=+ +\] \d+%", shown):
                assert select.select([terminal], [], [], 30)[0], shown
                shown += os.read(terminal, 4096)
            yield process, terminal, shown
        finally:
            process.kill()
            os.close(terminal)


def the_rest(terminal):
    shown = b""
    with contextlib.suppress(OSError):  # Linux ends a terminal with an error.
        while more := os.read(terminal, 4096):
            shown += more
    return shown


@pytest.mark.skipif(os.name != "posix", reason="needs a Unix terminal")
def test_a_terminal_gets_a_bar_that_is_cleared_away(tmp_path):
    with stalled_on_a_terminal(tmp_path) as (process, terminal, shown):
        results = process.communicate(timeout=30)[0]
        line = b""
        for drawn in (shown + the_rest(terminal)).split(b"\r"):
            line = drawn + line[len(drawn) :]
        assert (process.returncode, line.strip(b" ")) == (0, b"")
        assert results.count(b"\n") == 1 + 3000 * 20 and b"searching" not in results


@pytest.mark.skipif(os.name != "posix", reason="needs a Unix terminal")
def test_ctrl_c_at_the_terminal_stops_the_bar(tmp_path):
    with stalled_on_a_terminal(tmp_path) as (process, terminal, _):
        os.write(terminal, b"\x03")
        assert process.wait(30) == -signal.SIGINT
        assert b"\n" not in the_rest(terminal)
