"""Rows of text as aligned tables."""


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def plain(rows: list[list[str]]) -> list[str]:
    widths = _widths(rows)
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def markdown(rows: list[list[str]]) -> list[str]:
    """The first row is the header."""
    widths = _widths(rows)
    lines = [list(map(str.rjust, row, widths)) for row in rows]
    lines.insert(1, ["-" * (width - 1) + ":" for width in widths])
    return ["| " + " | ".join(line) + " |" for line in lines]
