"""The spread of directions on a circle."""

import math


def circular_spread_deg(resultant: float) -> float:
    """sqrt(-2 ln R), for the length R of the directions' mean unit vector (3GPP TR 38.901, annex A.1).

    It is the standard deviation for a narrow distribution, and grows without bound for a uniform one.
    """
    return math.degrees(math.sqrt(max(0.0, -2 * math.log(resultant)))) if resultant > 0 else math.inf
