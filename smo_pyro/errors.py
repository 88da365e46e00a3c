"""The errors that the command reports as one message, without a traceback."""


class InputError(ValueError):
    """The user's input is wrong. The message names the file, key or value, and the mend."""


class RunError(RuntimeError):
    """Work on valid input could not go on: a simulator failed, or a result was not finite."""
