import itertools

import pytest

import stgl_dist as stgl


@pytest.fixture
def ulam(tmp_path):
    """`stgl.ulam`, into a new folder each time."""
    numbers = itertools.count()
    return lambda source, **options: stgl.ulam(source, tmp_path / f"s{next(numbers)}", **options)
