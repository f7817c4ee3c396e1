"""The errors that the command line reports in one line, without a traceback."""


class InputError(ValueError):
    """Something that the user can put right. The message names the file, cause and remedy."""


class Diverged(FloatingPointError):
    """Training reached a value that is not finite."""
