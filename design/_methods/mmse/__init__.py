"""Mmse."""
