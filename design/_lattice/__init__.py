"""Lattices that reconstruct for any parameters, the costs of their filters, and the descent.

May import `_banks`, `_io` and `_theory`.
"""
