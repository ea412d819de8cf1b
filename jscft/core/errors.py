"""The one exception and the one warning that jscft addresses to its user."""


class InputError(ValueError):
    """Raised for input that cannot be used. The message names the cause and the fix.

    That covers a parameter out of range, a damaged file, and a mesh too large for memory. It is a
    `ValueError`. A solve that fails to converge does not raise it, but says so in its result.

    Example:
        >>> try:
        ...     js.Sphere(1.0).mesh(-0.5)
        ... except js.InputError as error:
        ...     print("must be a positive number" in str(error))
        True
    """


class ResultWarning(UserWarning):
    """Issued when a result, or a choice that leads to one, deserves a second look.

    The result is returned all the same. Python's warning filters apply: to stop at the first such
    warning, call `warnings.simplefilter("error", js.ResultWarning)`.
    """
