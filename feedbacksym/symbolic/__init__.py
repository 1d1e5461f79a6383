"""Closed forms derived from a model."""
