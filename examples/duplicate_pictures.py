#!/usr/bin/env python3
"""Prints the groups of near duplicates among the pictures in a folder and its subfolders.

pip install nearbit imagehash
python examples/duplicate_pictures.py FOLDER [--radius 6]
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import imagehash
from PIL import Image, ImageOps

import nearbit


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--radius", type=int, default=6, help="how many of the 64 bits may differ")
    args = parser.parse_args()
    if not args.folder.is_dir() or args.radius < 0:
        parser.error("expected a folder, and a radius that is not negative")

    paths, codes = [], []
    for path in sorted(args.folder.rglob("*")):
        if path.is_file() and path.suffix.lower() in Image.registered_extensions():
            try:
                with Image.open(path) as picture:
                    codes.append(str(imagehash.phash(ImageOps.exif_transpose(picture))))
                paths.append(path)
            except (OSError, ValueError, Image.DecompressionBombError) as error:
                print(f"skipped {path}: {error}", file=sys.stderr)

    index = nearbit.Index(64)
    index.add(codes)
    groups = defaultdict(list)
    for row, leader in zip(*index.clusters(args.radius), strict=True):
        groups[leader].append(paths[row])

    duplicates = [group for group in groups.values() if len(group) > 1]
    for group in duplicates:
        print(*group, sep="\n", end="\n\n")
    print(f"{len(paths)} pictures, {len(duplicates)} groups of duplicates", file=sys.stderr)


if __name__ == "__main__":
    main()
