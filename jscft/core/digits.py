"""A number written to the digits that hold."""

import math

_LEAST_ERROR = 1e-15
_SLACK = 1e-9  # keeps rounding from pushing a round number up a digit or down a decade
_MOST_PLAIN_DECIMALS = 3  # an error with more is written with an exponent


def with_error(value: float, error: float | None) -> str:
    """A value and its error, as in "-2.3809871 ± 6e-07".

    The error is rounded up to one digit, and the value ends at that digit. Without an error, or
    with one that is not finite, the value gets four decimals and a question mark.
    """
    if error is None or not (math.isfinite(error) and math.isfinite(value)):
        return f"{value:z.4f} ± ?"
    error = _up_to_one_digit(max(error, math.ulp(value), _LEAST_ERROR))
    last_place = -math.floor(math.log10(error) + _SLACK)  # negative from the tens on
    decimals = max(last_place, 0)
    error_text = f"{error:.0e}" if decimals > _MOST_PLAIN_DECIMALS else f"{error:.{decimals}f}"
    return f"{round(value, last_place):z.{decimals}f} ± {error_text}"


def _up_to_one_digit(number: float) -> float:
    unit = 10.0 ** math.floor(math.log10(number))
    digit = math.ceil(number / unit - _SLACK)
    return float(f"{digit * unit:.0e}")
