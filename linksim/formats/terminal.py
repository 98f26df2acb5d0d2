"""Users' words on a terminal."""


def printable(text: str) -> str:
    """Control characters from a user's file must not steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)
