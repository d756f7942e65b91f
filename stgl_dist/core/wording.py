"""Counts in messages."""

_PLURALS = {"community": "communities", "vertex": "vertices", "box": "boxes"}
_SINGULARS = {plural: noun for noun, plural in _PLURALS.items()}


def singular(plural: str) -> str:
    return _SINGULARS.get(plural, plural.removesuffix("s"))


def counted(count: int, noun: str) -> str:
    """As in "1 vertex" and "1,200 vertices". ``noun`` may be singular or plural."""
    noun = singular(noun)
    return f"{count:,} {noun if count == 1 else _PLURALS.get(noun, noun + 's')}"
