"""What is done with drawn responses, against plain sums and an exponential's closed form."""

import math

import numpy as np
import pytest

from analysis import Responses
from tests.helpers import noise

DELAY_S = np.arange(-10, 400) * 0.25e-9


@pytest.mark.parametrize(
    "step_hz", [4e6, 40e6, 100e6, 3.7e6, 1e4], ids=["padded", "folded", "aliased", "uneven", "fine"]
)
def test_either_transform_equals_the_plain_sum(step_hz):
    h, frequency_hz = noise(np.random.default_rng(0), 3, len(DELAY_S)), 3.01e9 + step_hz * np.arange(60)
    expected = 2 * h @ np.exp(-2j * np.pi * np.outer(DELAY_S, frequency_hz - 4e9))
    np.testing.assert_allclose(Responses(DELAY_S, h, 4e9, 2.0).transfer_functions(frequency_hz), expected, atol=1e-8)


def test_the_energy_that_is_cut_off_or_wraps_round_is_that_of_the_tail():
    responses = Responses(DELAY_S, np.outer([1, 1e-3], np.exp(-DELAY_S / 20e-9) * (DELAY_S >= 0)))
    assert responses.until(30e-9).until(20e-9).cut_share == pytest.approx(math.exp(-2), rel=0.01)
    assert responses.wrapped_share(1 / 29.9e-9) == pytest.approx(math.exp(-3), rel=0.01)
