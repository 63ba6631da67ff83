"""The one exception that nearbit adds to Python's own."""


class TooLargeError(MemoryError, ValueError):
    """The work or its result would pass a stated limit or would not fit in memory. Nothing has changed."""

    __module__ = "nearbit"
