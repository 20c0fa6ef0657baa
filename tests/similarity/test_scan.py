import numpy as np
import pytest

from similarity.index import WindowIndex
from similarity.scan import Scan, within_reach


@pytest.mark.parametrize(("size", "components"), [(0, 7), (20, 1), (9000, 3), (9000, 7), (500, 9)])
@pytest.mark.parametrize(("count", "min_shift"), [(1, 1), (30, 16)])
@pytest.mark.parametrize("kind", ["walk", "far from zero", "ties"])
def test_the_scan_finds_what_the_tree_does(size, components, count, min_shift, kind):
    random = np.random.default_rng(size)
    points = random.normal(size=(size, components)).cumsum(axis=0)
    queries = random.normal(scale=10, size=(25, components))
    if kind == "far from zero":
        # Single precision can then no longer tell near windows apart.
        points, queries = points + 1e5, queries + 1e5
    elif kind == "ties":
        points = (points / 20).round()
    positions = np.cumsum(random.choice([1, 40], size, p=[0.97, 0.03]))

    found, expected = (
        each(points, positions, min_shift=min_shift).nearest(queries, count)
        for each in (Scan, WindowIndex)
    )

    assert found.positions.tolist() == expected.positions.tolist()
    np.testing.assert_allclose(found.distances, expected.distances)


def test_within_reach_marks_the_windows_of_each_span_that_are_near_its_query():
    random = np.random.default_rng(0)
    days, projection, queries = (random.normal(size=shape) for shape in (90, (4, 2), (3, 2)))
    spans, reach = np.array([[3, 40], [0, 0], [50, 87]]), np.array([2, 2, np.inf])

    near = within_reach(days, spans, projection, queries, reach)

    first = [n for n in range(3, 40) if np.hypot(*(days[n : n + 4] @ projection - queries[0])) <= 2]
    assert 0 < len(first) < 37
    assert np.flatnonzero(near).tolist() == [*first, *range(50, 87)]
