"""The errors that users can mend."""


class InputError(Exception):
    """Bad input. The message names the cause and what to change; commands exit with status 2."""


class MessageError(ValueError):
    """A message that cannot be used. It is counted and dropped."""
