"""Postfilter."""
