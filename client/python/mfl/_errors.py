import re


class Error(Exception):
    """A failure on the way to the daemon, or its refusal.

    `code` is the daemon's own, such as "not_found" or "denied", or else "unreachable" or "timeout".
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        """One line that is safe to print, whoever wrote it."""
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in self.message)


def checked_name(robot: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,62}", robot):
        raise ValueError(f"bad robot name {robot!r}: use 1 to 63 ASCII letters, digits, '_', '-' and '.', "
                         "and start with neither '-' nor '.'")
    return robot
