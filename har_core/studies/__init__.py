"""One subpackage per thesis, with the code that exists only to re-implement it."""

from har_core.studies import amrani, fasciglione, filippou, fridriksdottir, konsolakis

__all__ = ["PUBLISHED"]

PUBLISHED = frozendict(
    amrani=amrani.PREPROCESSING,
    fasciglione=fasciglione.PREPROCESSING,
    filippou=filippou.PREPROCESSING,
    fridriksdottir=fridriksdottir.PREPROCESSING,
    konsolakis=konsolakis.PREPROCESSING,
)
"""Each thesis's :class:`~har_core.windows.Preprocessing`, keyed by the name of its feature set."""
