"""The error that users can mend."""


class InputError(Exception):
    """Bad input. The message names the cause and what to change; commands exit with status 2."""
