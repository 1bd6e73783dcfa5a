import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peeropt_core.masking.fixed_point import WIDTHS, carry


def summed(width, terms):
    digits = np.zeros((width.digits, len(terms)), np.int64)
    width.encode(np.array(terms), digits)
    total = digits.sum(axis=1, keepdims=True)
    carry(total)
    return total


def integer(width, digits):
    unsigned = sum(int(digit) << 32 * place for place, digit in enumerate(digits[:, 0]))
    return unsigned - (unsigned >> (32 * width.digits - 1) << 32 * width.digits)


ANY = st.floats(-1e300, 1e300)
ORDINARY = st.floats(1e-8, 1e12) | st.floats(-1e12, -1e-8) | st.just(0.0)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(ANY, min_size=1, max_size=9) | st.lists(ORDINARY, min_size=1, max_size=9))
def test_every_width_that_holds_the_terms_sums_them_exactly_and_to_the_same_double(terms):
    found = set()
    for width in WIDTHS:
        if width.holds(np.array(terms), len(terms)):
            digits = summed(width, terms)
            assert integer(width, digits) * Fraction(2) ** width.lowest == sum(map(Fraction, terms))
            found.add(width.decode(digits)[0])
    (total,) = found
    assert abs(total - math.fsum(terms)) <= math.ulp(total)


@pytest.mark.parametrize("value", [5e-324, -2.5e-310, 0.1, -1.0, -(2.0**31), np.finfo(float).max])
def test_the_widest_gives_back_any_double(value):
    assert WIDTHS[-1].decode(summed(WIDTHS[-1], [value]))[0] == value


@pytest.mark.parametrize("width", WIDTHS[:-1])
@pytest.mark.parametrize("agents", [3, 4, 2000])
def test_the_largest_terms_that_a_width_holds_do_not_wrap_around(width, agents):
    limit = next(2.0**k for k in range(300) if not width.holds(np.array([2.0**k]), agents))
    for largest in np.nextafter([limit, -limit], 0):
        assert width.holds(np.array([largest]), agents)
        total = width.decode(summed(width, [largest] * agents))[0]
        assert total == pytest.approx(agents * largest, rel=1e-15)


@pytest.mark.parametrize("width", WIDTHS[:-1])
def test_a_width_does_not_hold_a_value_whose_last_bit_it_would_lose(width):
    unit = 2.0**width.lowest
    assert width.holds(np.array([1.0, -3 * unit]), 3)
    assert not width.holds(np.array([1.0, -1.5 * unit]), 3)
