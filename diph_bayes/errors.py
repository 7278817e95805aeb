"""The library's own error and warnings."""


class InputError(ValueError):
    """A file or an argument that cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data was dropped, guessed, or looks like a mistake."""


class FitWarning(UserWarning):
    """A fit has not converged, or cannot be taken at face value."""
