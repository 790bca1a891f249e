import numpy as np
import pytest

from chunkworm.features.sizes import size_classes


@pytest.mark.parametrize("count", [12, 60, 500])
def test_worms_of_one_age_form_one_class(count):
    lengths = 1000 * np.exp(np.random.default_rng(count).normal(0, 0.07, count))
    assert set(size_classes(lengths, np.full(count, 100))) == {1}


def test_stages_are_numbered_from_the_longest():
    random = np.random.default_rng(1)
    stages = random.integers(3, size=200)
    lengths = np.array([1100, 640, 370])[stages] * np.exp(random.normal(0, 0.05, 200))
    assert size_classes(lengths, random.integers(50, 500, 200)).tolist() == (stages + 1).tolist()


def test_one_adult_makes_a_class_but_a_brief_oddity_does_not():
    lengths = np.array([1100, np.nan, *[400] * 50])
    assert size_classes(lengths, np.array([300, 0, *[300] * 50])).tolist() == [1, 0, *[2] * 50]
    assert size_classes(lengths, np.array([5, 0, *[300] * 50])).tolist() == [1, 0, *[1] * 50]
    assert size_classes(np.empty(0), np.empty(0)).tolist() == []
