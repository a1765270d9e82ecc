"""The array functions behind the weights, against their formulas."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from catpen import SpecError
from catpen.weights import adaptive_weights, frequency_weights, kernel_weights

COUNTS = [10, 6, 48, 36]
CHAIN = [(0, 1), (1, 2), (2, 3)]
PAIRS = list(combinations(range(4), 2))


@pytest.mark.parametrize(("edges", "scale"), [(CHAIN, 1), (PAIRS, 2 / 4), ([(3, 0)], 3)])
def test_frequency_weights_scale_with_the_graph(edges, scale):
    expected = [scale * np.sqrt((COUNTS[i] + COUNTS[j]) / 100) for i, j in edges]
    assert_allclose(frequency_weights(COUNTS, edges), expected)


def test_empty_levels_take_the_smallest_positive_count():
    assert_allclose(frequency_weights([2, 0, 0, 8], CHAIN), np.sqrt([0.4, 0.4, 1.0]))


def test_adaptive_weights_are_inverse_gaps():
    assert_allclose(adaptive_weights([0, 2, -2, -1.5], CHAIN), [0.5, 0.25, 2])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_tie_in_the_pilot_is_relative_to_its_largest_gap(unit):
    weights = adaptive_weights(unit * np.array([0, 1e-11, 1e-9, 1]), CHAIN)
    assert_array_equal(np.isinf(weights), [True, False, False])


def test_a_flat_pilot_ties_every_edge():
    assert_array_equal(adaptive_weights([3, 3, 3, 3], CHAIN), np.inf)


@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        ("epanechnikov", stats.beta(2, 2, loc=-1, scale=2).pdf),
        ("gaussian", stats.norm.pdf),
        ("triangular", stats.triang(0.5, loc=-1, scale=2).pdf),
        ("uniform", stats.uniform(-1, 2).pdf),
    ],
)
@pytest.mark.parametrize("shape", [(4,), (4, 2)])
def test_kernel_weights_are_densities_of_the_distances(kernel, density, shape):
    positions = np.random.default_rng(0).uniform(0, 4, shape)
    distances = np.array([np.linalg.norm(positions[i] - positions[j]) for i, j in PAIRS])
    assert distances.min() < 2.2 < distances.max()
    assert_allclose(kernel_weights(positions, 2.2, kernel), density(distances / 2.2))


def test_one_level_has_no_weights():
    assert frequency_weights([5], []).shape == (0,)
    assert adaptive_weights([1.0], []).shape == (0,)
    assert kernel_weights([1.0], bandwidth=1).shape == (0,)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (frequency_weights, ([1, -1], [(0, 1)]), "negative"),
        (frequency_weights, ([0, 0], [(0, 1)]), "only zeros"),
        (frequency_weights, ([[1, 2]], [(0, 1)]), "one number per level"),
        (frequency_weights, ([1, 2], [(0, 2)]), "from 0 to 1"),
        (adaptive_weights, ([0, np.nan], [(0, 1)]), "finite"),
        (adaptive_weights, (1.0, []), "one number per level"),
        (adaptive_weights, ([0, 1], [0, 1]), "pairs"),
        (kernel_weights, ([0, 1], 0), "above 0"),
        (kernel_weights, ([0, 1], -1), "bandwidth"),
        (kernel_weights, ([0, 1], 1, "cosine"), "epanechnikov"),
        (kernel_weights, ([], 1), "positions"),
        (kernel_weights, (["a", "b"], 1), "numbers"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(SpecError, match=message):
        function(*arguments)


def test_dates_are_no_positions():
    with pytest.raises(SpecError, match="must be numbers"):
        kernel_weights(np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]"), 3)
