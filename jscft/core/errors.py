"""The one exception and the one warning that jscft addresses to its user."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class ResultWarning(UserWarning):
    """A result, or a choice that leads to one, deserves a second look."""
