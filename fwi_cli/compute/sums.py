"""Sums whose rounding does not depend on who adds which terms."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any


def sum_each(parts: Iterator[Sequence[Any]]) -> list[Any]:
    """Add tuples term by term, in their order. The first one's arrays take the sums."""
    totals = list(next(parts))
    for part in parts:
        for i, term in enumerate(part):
            totals[i] += term
    return totals


class SumTree:
    """The sum of numbered tuples: of 0 and 1, of 2 and 3, of those two sums, and so on.

    They may come in any order, and several trees may each take some. The arrays that it is given take the sums.
    """

    def __init__(self, numbered: Iterable[tuple[int, Sequence[Any]]] = ()) -> None:
        self._sums: dict[tuple[int, int], Sequence[Any]] = {}  # by their first number, and how many they hold
        for number, terms in numbered:
            self._add(number, 1, terms)

    def _add(self, first: int, count: int, terms: Sequence[Any]) -> None:
        while (other := self._sums.pop((first ^ count, count), None)) is not None:
            terms = sum_each(iter((other, terms) if first & count else (terms, other)))
            first, count = first & ~count, 2 * count
        self._sums[first, count] = terms

    def take(self, other: "SumTree", numbers: range) -> None:
        """Those of its sums that begin among the `numbers`."""
        for (first, count), terms in other._sums.items():
            if first in numbers:
                self._add(first, count, terms)

    def total(self) -> list[Any]:
        """Once it has had every number."""
        return sum_each(self._sums[run] for run in sorted(self._sums))


def tree_sum(parts: Iterable[Sequence[Any]]) -> list[Any]:
    return SumTree(enumerate(parts)).total()
