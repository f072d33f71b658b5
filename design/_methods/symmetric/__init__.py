"""Symmetric."""
