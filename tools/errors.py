"""The two ways a command fails. Each is shown as one line, with no traceback."""


class CommandError(Exception):
    """A failure whose message names the cause and the remedy."""

    exit_status = 1


class UsageError(CommandError):
    """Bad flags or unreadable input."""

    exit_status = 2


class JobError(CommandError):
    """The command ran, but failed at its job."""
