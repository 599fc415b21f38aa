"""Failures that a user can act on. Each message names the cause and, where known, the remedy."""


class InputError(ValueError):
    """A file, flag or value is wrong. Exit status 2."""


class RunError(RuntimeError):
    """The radio, the link or the disk failed. Exit status 1."""


class DetectorError(InputError):
    """The arguments or the data do not allow a decision."""
