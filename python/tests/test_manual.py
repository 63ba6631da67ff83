"""Runs the snippets of the README, of docs/ and of past releases. See docs/contributing.md."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PATTERNS = ("*.md", "docs/**/*.md", "tests/release/*/*.md")
PAGES = [str(path.relative_to(ROOT)) for pattern in PATTERNS for path in sorted(ROOT.glob(pattern))]
# The SHA-256 of each release's SHA256SUMS.
RELEASES = {"451f18b": "a56c96f0c3c7efe9d8ad57fc966da612c945f4145d504c900ef3c95ede85bfeb"}
FENCE = re.compile(r"^(?:<!-- (not run|output)\b.*-->\n+)?( *)```(\S*)\n((?s:.*?))^\2```$", re.MULTILINE)


def blocks(page):
    """Each fenced block's line, mark, language and text."""
    text = (ROOT / page).read_text()
    for match in FENCE.finditer(text):
        mark, indent, language, body = match.groups()
        yield text.count("\n", 0, match.start(4)), mark, language, re.sub(f"(?m)^{indent}", "", body)


def runs(mark, language):
    return mark is None and language in ("python", "sh", "bash")


def run_page(page):
    """Runs a page's snippets in order, in this process and its folder."""
    sys.modules["ray"] = None  # A cluster is for the tests that isolate one.
    names, printed = {"__name__": "__main__"}, Path("../printed")
    for line, mark, language, body in blocks(page):
        if mark == "output":
            found = printed.read_text()
            wanted = ".*".join(re.escape(" ".join(part.split())) for part in re.split(r"(?m)^\.\.\.$", body))
            assert re.fullmatch(wanted, " ".join(found.split())), f"{page}:{line}: the output is\n{found}"
        elif runs(mark, language):
            with printed.open("w") as sys.stdout:
                if language == "python":
                    exec(compile("\n" * line + body, ROOT / page, "exec"), names)
                else:
                    script = re.sub(r"cargo run( --?\w[\w-]*)* -- ", "nearbit ", body)
                    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], stdout=sys.stdout)
                    assert done.returncode == 0, f"{page}:{line}: status {done.returncode}"
            sys.stdout = sys.__stdout__


@pytest.mark.parametrize("page", [p for p in PAGES if any(runs(*block[1:3]) for block in blocks(p))])
def test_snippets_run(page, tmp_path):
    folder = tmp_path / "work"
    shutil.copytree(ROOT / "sample", folder / "sample")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, __file__, page]
    subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, check=True, timeout=300)


@pytest.mark.parametrize("page", PAGES)
def test_rust_snippets_are_doctests(page):
    languages = {language.split(",")[0] for _, _, language, _ in blocks(page)}
    assert "" not in languages, "name the language of every block: rustdoc takes a bare one for Rust"
    assert "rust" not in languages or f'include_str!("../{page}")' in (ROOT / "src/lib.rs").read_text()


def links(page):
    """The file and the anchor of each link within the repository."""
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", (ROOT / page).read_text()))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        yield ((ROOT / page).parent / target).resolve() if target else ROOT / page, anchor


def anchors(path):
    """Those that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", FENCE.sub("", path.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [(path, anchor) for path, anchor in links(page) if anchor and anchor not in anchors(path)] == []


def test_the_index_lists_every_page():
    listed = {path for path, _ in links("docs/README.md")}
    assert set(ROOT.glob("docs/**/*.md")) - listed == {ROOT / "docs/README.md"}


@pytest.mark.parametrize("release", RELEASES)
def test_the_files_of_a_release_are_unchanged(release):
    folder = ROOT / "tests/release" / release
    found = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}
    assert found.pop("SHA256SUMS") == RELEASES[release]
    lines = (folder / "SHA256SUMS").read_text().splitlines()
    assert found == {name: digest for digest, name in map(str.split, lines)}


if __name__ == "__main__":
    run_page(sys.argv[1])
