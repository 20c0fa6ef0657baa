import math

import numpy as np
import pytest

from similarity.index import NOT_FOUND, WindowIndex, nearest_among_own


def brute_force(points, positions, query, count, min_shift):
    chosen, points, query = [], points.tolist(), query.tolist()
    for _, position in sorted(zip((math.dist(p, query) for p in points), positions, strict=True)):
        if len(chosen) < count and all(abs(position - other) >= min_shift for other in chosen):
            chosen.append(position)
    return (chosen + [NOT_FOUND] * count)[:count]


@pytest.mark.parametrize("size", [0, 1, 20, 1500])
@pytest.mark.parametrize(("count", "min_shift"), [(1, 1), (5, 1), (5, 16), (30, 16)])
def test_the_index_agrees_with_brute_force(size, count, min_shift):
    random = np.random.default_rng(size)
    # A slow walk, so that neighbouring shifts really do crowd each other.
    points = random.normal(size=(size, 7)).cumsum(axis=0)
    positions = np.cumsum(random.choice([1, 40], size, p=[0.97, 0.03]))
    queries = random.normal(scale=10, size=(25, 7))

    found = WindowIndex(points, positions, min_shift=min_shift).nearest(queries, count).positions

    assert found.tolist() == [brute_force(points, positions, q, count, min_shift) for q in queries]


def test_equal_windows_still_give_separate_episodes():
    index = WindowIndex(np.zeros((5000, 3)), np.arange(5000), min_shift=16)
    found = index.nearest(np.zeros((1, 3)), 5).positions[0]
    assert found.min() >= 0
    assert np.diff(np.sort(found)).min() >= 16


def test_searching_own_points_agrees_with_brute_force():
    random = np.random.default_rng(0)
    points, queries = random.normal(size=(300, 5)).cumsum(axis=0), random.normal(size=(4, 5))
    positions, owners = np.arange(300), np.repeat([0, 1, 3], [200, 1, 99])

    found = nearest_among_own(
        queries, points, positions, query_of_point=owners, count=9, min_shift=16
    )

    assert found.positions.tolist() == [
        brute_force(points[owners == row], positions[owners == row], query, 9, 16)
        for row, query in enumerate(queries)
    ]
