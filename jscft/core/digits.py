"""A number written to the digits that hold."""

import math


def with_error(value: float, error: float | None) -> str:
    """As in "-2.3809871 ± 6e-07": the error is rounded up to one digit, and the value ends at that digit.

    Without an error, or with one that is not finite, the value gets four decimals and a question mark.
    """
    if error is None or not (math.isfinite(error) and math.isfinite(value)):
        return f"{value:z.4f} ± ?"
    error = max(error, math.ulp(value), 1e-15)
    unit = 10.0 ** math.floor(math.log10(error))
    shown = float(f"{math.ceil(error / unit - 1e-9) * unit:.0e}")
    decimals = -math.floor(math.log10(shown) + 1e-9)
    error_text = f"{shown:.0e}" if decimals > 3 else f"{shown:.{max(decimals, 0)}f}"
    return f"{round(value, decimals):z.{max(decimals, 0)}f} ± {error_text}"
