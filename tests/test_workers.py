"""The one place that spreads work."""

import threading
import time

import pytest

from fwi_cli.compute.workers import Workers


@pytest.mark.parametrize("count", [1, 2, 5])
def test_nested_maps_keep_their_order_and_the_bound_on_threads(count):
    workers, threads = Workers(count), set()

    def inner(value):
        threads.add(threading.get_ident())
        time.sleep(0.001 * (value % 3))
        return value

    results = workers.map(lambda i: list(workers.map(inner, range(10 * i, 10 * i + 10))), range(7))
    assert [value for row in results for value in row] == list(range(70))
    assert min(count, 2) <= len(threads) <= count


def test_an_idle_thread_helps_with_anothers_inner_work():
    workers, meeting = Workers(2), threading.Barrier(2, timeout=20)
    results = workers.map(lambda i: i and sorted(workers.map(lambda _: meeting.wait(), range(2))), range(2))
    assert list(results) == [0, [0, 1]]


@pytest.mark.parametrize("count", [1, 3])
def test_an_error_reaches_the_caller_and_the_workers_go_on(count):
    workers = Workers(count)
    with pytest.raises(ZeroDivisionError):
        workers.run(lambda i: workers.run(lambda j: 1 / (i + j - 7), range(5)), range(5))
    assert list(workers.map(abs, [-1, -2])) == [1, 2]
