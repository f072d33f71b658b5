"""Showing results: tables, a verdict, charts, JSON, CSV and the HTML page.

It may import `_run` and `_measure`.
"""
