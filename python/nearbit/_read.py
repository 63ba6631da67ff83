"""`nearbit.read`: the command line's readers, with its flags as keywords."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING

from . import _nearbit
from ._rows import Rows

if TYPE_CHECKING:
    import os


def read(
    path: str | bytes | os.PathLike[str] | os.PathLike[bytes],
    *,
    input_format: str | None = None,
    column: str | None = None,
    label: str | None = None,
    labels: bool = True,
    bits: int | None = None,
    int8: str | None = None,
    metric: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    threads: int | None = None,
) -> Rows:
    """Reads codes or vectors, and their labels, from any file that the command line reads.

    An ordinary file needs no keywords. Where a file can be read in two ways, the `ValueError` names
    the keyword that settles it. A guess worth knowing of, such as a code page, gives a warning.

    Args:
        path: A file, or a folder of parts.
        input_format: The kind of file or the notation of its codes, such as "csv" or "decimal".
        column: The name of the column, or of the .npz array, that holds the rows.
        label: The name of the column that holds the labels.
        labels: False reads no labels.
        bits: The width of the codes.
        int8: How signed bytes hold codes: "offset" (128 was subtracted) or "raw".
        metric: "hamming" reads numbers as codes, and any other metric as vectors.
        header: Whether a text table has a header.
        encoding: The encoding of text that has no byte-order mark.
        skip_bad_rows: Goes on past rows with no usable code or vector, with a warning that counts them.
        threads: At most this many; all cores by default.
    """
    keywords = {
        "input_format": input_format,
        "column": column,
        "label": label,
        "labels": labels,
        "bits": bits,
        "int8": int8,
        "metric": metric,
        "header": header,
        "encoding": encoding,
        "skip_bad_rows": skip_bad_rows,
    }
    try:
        arguments, notes = _nearbit.read_rows(path, keywords, threads)
    except ValueError as error:
        raise type(error)(_as_keywords(str(error))) from None
    for note in notes:
        warnings.warn(_as_keywords(note), stacklevel=2)
    return Rows(*arguments)


_FLAGS = (
    (r"--no-(header|labels)", r"\1=False"),
    (r"--skip-bad-rows", r"skip_bad_rows=True"),
    (r"--label (\d+)", r'label="\1"'),
    (r'--label "(?=\w)', r'label="'),
    (r"--header", r"header=True"),
    (r"--input-format", r"--input_format"),
    (r"--bits (\d+)", r"bits=\1"),
    (r"--(input_format|int8|metric) ([a-z][\w-]*)", r'\1="\2"'),
    (r"--(input_format|column|label|bits|int8|metric|encoding)(?=:)", r"\1"),
    (r"--(input_format|column|label|bits|int8|metric|encoding)", r"\1="),
)


def _as_keywords(message: str) -> str:
    """The readers spell an option as the command line's flag."""
    for flag, keyword in _FLAGS:
        message = re.sub(rf"(?<![\w-]){flag}\b", keyword, message)
    return message
