import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from similarity.atrous import atrous_transform
from similarity.clustering import potentials, representative
from similarity.haar import haar_transform
from similarity.measure import similarity
from similarity.reduction import ShapeBasis


def test_haar_worked_example():
    # (9+7+3+5)/2, (9+7−3−5)/2, (9−7)/√2, (3−5)/√2
    assert_allclose(haar_transform(np.array([9.0, 7, 3, 5])), [12, 4, 2**0.5, -(2**0.5)])


def test_haar_keeps_distances():
    matrix = haar_transform(np.eye(32))
    assert_allclose(matrix @ matrix.T, np.eye(32), atol=1e-12)


def test_haar_names_a_length_that_it_cannot_take():
    with pytest.raises(ValueError, match="power of two, not 30"):
        haar_transform(np.zeros(30))


def test_atrous_worked_example():
    # c1 = 4, 6, 7, 4, 6 and c2 = 4, 5, 5.5, 5, 6.5
    assert_allclose(
        atrous_transform(np.array([4.0, 8, 6, 2, 10]), levels=2),
        [[0, 2, -1, -2, 4], [0, 1, 1.5, -1, -0.5], [4, 5, 5.5, 5, 6.5]],
    )


def test_atrous_parts_sum_to_the_signal_and_never_look_ahead():
    signals = np.random.default_rng(0).normal(size=(3, 2, 40))
    parts = atrous_transform(signals, levels=5)
    assert_allclose(parts.sum(axis=-2), signals)
    assert_array_equal(parts[..., :32], atrous_transform(signals[..., :32], levels=5))


def test_potentials_worked_example():
    # Points 0, 1 and 4: the radius is 4, so each neighbour adds exp(−d²/4).
    points = np.array([[0.0], [1], [4]])
    near, middle, far = np.exp([-1 / 4, -9 / 4, -4])
    assert_allclose(potentials(points), [1 + near + far, 1 + near + middle, 1 + middle + far])
    assert representative(points) == [1]


def test_equal_points_have_a_representative():
    assert_array_equal(representative(np.full((2, 5, 3), 7.0)), np.full((2, 3), 7.0))


def test_similarity_is_one_for_equals_and_free_of_units():
    flat, other = np.zeros(4), np.array([2.0, -2, 2, -2])
    assert similarity(flat, flat, spread=0) == 1
    assert similarity(flat, other, spread=4) == pytest.approx(np.exp(-0.5))
    assert similarity(flat, 7.5 * other, spread=7.5 * 4) == pytest.approx(np.exp(-0.5))


def fit(windows, share=0.9, most=7):
    blocks = np.array_split(windows, 3)
    return ShapeBasis.fit(blocks, length=32, variance_share=share, max_components=most)


def test_the_basis_is_that_of_a_plain_singular_value_decomposition():
    walks = np.random.default_rng(1).normal(size=(500, 32)).cumsum(axis=1)
    shapes = walks - walks.mean(axis=1, keepdims=True)
    _, singular, directions = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    needed = np.argmax(np.cumsum(singular**2) >= 0.9 * (singular**2).sum()) + 1

    basis = fit(walks)

    assert_allclose(abs(directions[:needed] @ basis.projection), np.eye(needed), atol=1e-9)
    assert basis.spread == pytest.approx(shapes.std())


def test_reduction_ignores_the_level_and_respects_the_cap():
    noise = np.random.default_rng(2).normal(size=(200, 32))
    basis = fit(noise, most=4)
    assert basis.reduce(noise).shape == (200, 4)
    assert_allclose(basis.reduce(noise + 130), basis.reduce(noise), atol=1e-9)
