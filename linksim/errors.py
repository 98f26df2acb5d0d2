"""The one error and the one warning that users are meant to see. Both may quote a user's file."""


def printable(text: str) -> str:
    """The text without control characters, so that a user's file cannot steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


class InputError(ValueError):
    """Bad input. The message names the key or file, the value and the mend."""

    def __str__(self) -> str:
        return printable(super().__str__())


class LinksimWarning(UserWarning):
    """Something that does not stop the work, but may not be what the user meant."""

    def __str__(self) -> str:
        return printable(super().__str__())
