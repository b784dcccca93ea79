"""Helpers that every layer shares. None is public."""
