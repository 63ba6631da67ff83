#!/usr/bin/env python3
"""Makes glosses.txt, queries.txt and LICENSE in this folder from WordNet 3.0.

It needs Debian's apt-get and the packages in benches/compare/requirements.txt.
"""

import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "benches/compare"))

from make_data import debian, embed  # noqa: E402

QUERIES = ["violin", "wolf", "espresso", "hurricane", "canoe"]
# WordNet's files of animals, artifacts, body parts, food, natural objects and phenomena.
CONCRETE = {"05", "06", "08", "13", "17", "19"}


def entries(wordnet: Path) -> dict[str, str]:
    """For each concrete noun of one word, "word: gloss" in its commonest sense."""
    synsets = {line[:8]: line for line in (wordnet / "data.noun").read_text().splitlines()}
    found = {}
    for line in (wordnet / "index.noun").read_text().splitlines():
        fields = line.split()
        if line.startswith(" ") or not fields[0].isalpha():
            continue
        word, synset = fields[0], synsets[fields[-int(fields[2])]]
        head, gloss = synset.split(" | ")[0].split(), synset.split(" | ")[1].split(";")[0].strip()
        if head[1] in CONCRETE and head[4] == word and (len(gloss) <= 64 or word in QUERIES):
            found[word] = f"{word}: {gloss}"
    return found


def write(name: str, labels: list[str]) -> None:
    codes = np.packbits(embed(labels) > 0, axis=1)
    lines = (f"{code.tobytes().hex()}\t{label}\n" for code, label in zip(codes, labels, strict=True))
    (HERE / name).write_text("".join(lines))


def main() -> None:
    wordnet = debian("wordnet-base") / "usr/share/wordnet"
    found = entries(wordnet)
    write("queries.txt", [found.pop(word) for word in QUERIES])
    write("glosses.txt", [found[word] for word in sorted(found)])
    notice = [line for line in (wordnet / "data.noun").read_text().splitlines() if line.startswith("  ")]
    (HERE / "LICENSE").write_text("".join(line.strip().partition(" ")[2].strip() + "\n" for line in notice))


if __name__ == "__main__":
    main()
