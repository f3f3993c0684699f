"""What birdcore raises and warns of. Each message names the cause and what would work."""

import warnings


class BirdcoreError(ValueError):
    """Something that the user can put right."""


class InputError(BirdcoreError):
    """A file or device cannot be used. Commands exit with status 1."""


class UsageError(BirdcoreError):
    """An argument or setting is wrong. Commands exit with status 2."""


class BirdcoreWarning(UserWarning):
    """Work goes on, but the result may not be what the user expects."""


def warn(text: str) -> None:
    warnings.warn(text, BirdcoreWarning, stacklevel=3)
