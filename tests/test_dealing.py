"""The parts of a cluster's round that need no cluster: the deal, the tiles and the tree of sums."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fwi_cli.compute.cluster.dealing import Dealing
from fwi_cli.compute.cluster.rounds import BRANCHES, tree_levels
from fwi_cli.compute.cluster.tiles import Tiling
from fwi_cli.compute.sums import SumTree, tree_sum
from fwi_cli.physics.parts import Patch
from fwi_cli.survey.stored import Spool, part_of

quick = settings(max_examples=60, derandomize=True, deadline=None)


class Bracketed(str):
    """Its sums show their order."""

    def __add__(self, other):
        return Bracketed(f"({self}{other})")


def test_the_tree_adds_neighbours_first():
    assert tree_sum([(Bracketed(letter),) for letter in "abcdefg"]) == ["((((ab)(cd))(ef))g)"]


@quick
@given(st.lists(st.integers(0, 40), min_size=1, max_size=150), st.booleans())
def test_the_sum_is_the_same_whoever_has_which_term(owners, in_runs):
    owners, terms = sorted(owners) if in_runs else owners, [(Bracketed(f" {n}"),) for n in range(len(owners))]
    hands = [[n for n, owner in enumerate(owners) if owner == worker] for worker in set(owners)]
    trees = [SumTree((n, terms[n]) for n in hand) for hand in hands]

    def added(numbers, parts):
        tree = SumTree()
        for part in parts:
            tree.take(copy.deepcopy(part), numbers)
        return tree

    for level in tree_levels(hands, len(terms)):
        trees = [added(run, [trees[part] for part in parts]) for run, parts in level]
    assert len(trees) <= BRANCHES
    assert added(range(len(terms)), trees).total() == tree_sum(terms)


def test_workers_get_runs_by_their_speeds_and_keep_them_when_one_is_lost():
    dealing, speeds = Dealing([1.0] * 60), {"a": 1.0, "b": 2.0, "c": 1.0, "d": 2.0}
    first = dealing.hands(speeds, range(60))
    assert list(first.values()) == [list(range(*ends)) for ends in itertools.pairwise([0, 10, 30, 40, 60])]
    second = dealing.hands({name: speeds[name] for name in "abc"}, range(60))
    assert [len(second[name]) for name in "abc"] == [15, 30, 15]
    assert all(set(first[name]) < set(second[name]) for name in "abc")
    assert dealing.hands({"a": 1.03, "b": 2.0, "c": 0.98}, range(60)) == second
    assert len(dealing.hands({"a": 1.0, "b": 2.0, "c": 1.0, "new": 4.0}, range(60))["new"]) >= 29


def test_a_few_unequal_items_are_dealt_by_their_costs():
    assert sorted(Dealing([4, 3, 2, 1]).hands({"a": 1, "b": 1}, range(4)).values()) == [[0, 3], [1, 2]]


ends = st.lists(st.integers(0, 30), min_size=2, max_size=2, unique=True).map(lambda pair: slice(*sorted(pair)))
windows = st.tuples(st.just(slice(0, 2)), ends, ends)


@quick
@given(st.lists(st.lists(windows, min_size=1, max_size=3), min_size=1, max_size=6))
def test_tiles_make_up_each_window_and_patches_their_sum(hands):
    field, tiling = np.arange(1800.0).reshape(2, 30, 30), Tiling(hands)
    expected, patches = np.zeros(field.shape), []
    for hand in hands:
        tiles = {tile: [{"vp": field[tiling.window(tile)]}] for tile in tiling.touched(hand)}
        for window in hand:
            np.testing.assert_array_equal(tiling.joined(tiles, window)[0]["vp"], field[window])
            expected[window] += field[window]
            patches.append((Patch(window, {"vp": field[window].copy()}),))
    np.testing.assert_array_equal(tree_sum(patches)[0].on(np.s_[0:2, 0:30, 0:30])["vp"], expected)


def test_a_worker_at_one_end_of_a_long_model_gets_little_of_it():
    hands = [[np.s_[0:5, x : x + 100] for x in range(first, first + 100, 10)] for first in range(0, 2000, 100)]
    tiling = Tiling(hands)
    for hand in hands:
        assert sum(tiling.window(tile)[1].stop - tiling.window(tile)[1].start for tile in tiling.touched(hand)) <= 300


@pytest.mark.parametrize("key", [np.s_[2:7], np.s_[::3], np.array([8, 1, 2, -1]), np.arange(9) % 4 > 1])
def test_a_spool_gives_back_what_an_array_would(key):
    values, spool = np.arange(45, dtype=np.float32).reshape(9, 5), Spool((9, 5), np.float32)
    spool[4:9], spool[0:4] = values[4:], values[:4].astype(float)
    np.testing.assert_array_equal(spool[key], values[key])
    np.testing.assert_array_equal(part_of(spool, key)[1:], values[key][1:])
