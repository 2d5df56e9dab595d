"""The errors that reach a user as a message and never as a traceback."""


class ThermobridgeError(Exception):
    """Something went wrong, and the text says what and how to mend it."""

    exit_code = 1


class UsageError(ThermobridgeError):
    """A wrong call, or a wrong file handed to one."""

    exit_code = 2
