"""Small pieces of English for messages and reports."""


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 point" or "1,200 points"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(*parts: str) -> str:
    """The parts that are not empty, with commas between them."""
    return ", ".join(filter(None, parts))


def three_figures(value: float) -> str:
    """A number rounded to three significant figures, such as "20,000" or "0.0123"."""
    return f"{float(f'{value:.3g}'):,.12g}"


def capitalised(text: str) -> str:
    """The text with its first letter in upper case, and all others as they are."""
    return text[:1].upper() + text[1:]
