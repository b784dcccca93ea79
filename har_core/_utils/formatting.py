"""Formatting of values for messages."""


def format_count(count: int, noun: str) -> str:
    """Return text such as "1 day" or "2 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
