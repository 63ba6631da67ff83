#!/usr/bin/env python3
"""Prints the pictures in a folder that have near copies: the one with the most pixels, then its copies.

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

    paths, codes, pixels = [], [], []
    for path in sorted(args.folder.rglob("*")):
        if path.is_file() and path.suffix.lower() in Image.registered_extensions():
            try:
                with Image.open(path) as picture:
                    codes.append(str(imagehash.phash(ImageOps.exif_transpose(picture))))
                    pixels.append(picture.width * picture.height)
                paths.append(path)
            except (OSError, ValueError, Image.DecompressionBombError) as error:
                print(f"skipped {path}: {error}", file=sys.stderr)

    index = nearbit.Index(64)
    index.add(codes)
    copies = defaultdict(list)
    for row, keeper, _ in zip(*index.dedup(args.radius, prefer=pixels), strict=True):
        if row != keeper:
            copies[keeper].append(paths[row])

    for keeper, dropped in copies.items():
        print(paths[keeper], *dropped, sep="\n  ")
    print(f"{len(paths)} pictures, of which {sum(map(len, copies.values()))} are copies", file=sys.stderr)


if __name__ == "__main__":
    main()
