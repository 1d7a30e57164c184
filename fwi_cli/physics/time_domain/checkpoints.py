"""How much of an incident wavefield to keep, and how much to compute again."""

import itertools
import math


def fields_needed(snapshots: int, state_fields: int, segments: int) -> int:
    """One segment's snapshots, and a checkpoint before each segment but the first and the last."""
    return math.ceil(snapshots / segments) + state_fields * max(segments - 2, 0)


def fewest_segments(snapshots: int, state_fields: int, room: float) -> int:
    """The fewest segments that fit in `room` fields; if none do, those that need the least."""
    choices = range(1, math.isqrt(snapshots) + 2)
    return min(choices, key=lambda count: max(fields_needed(snapshots, state_fields, count), room))


def split_steps(count: int, every: int, segments: int) -> list[tuple[int, int]]:
    """Ranges of steps with equal numbers of snapshots. The last, which is never recomputed, is the longest."""
    snapshots = math.ceil(count / every)
    length = math.ceil(snapshots / segments)
    cuts = [0, *(every * first for first in reversed(range(snapshots - length, 0, -length))), count]
    return list(itertools.pairwise(cuts))
