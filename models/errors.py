"""The error that every layer raises for bad input, and the warning for a model out of range."""


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause and the remedy."""


class ValidityWarning(UserWarning):
    """A model was evaluated outside the range in which it describes real parts."""
