"""Stable coding: each sample goes to a grid that only the bound decides, and is then coded exactly.

Rounding again changes nothing, so errors do not add up. It may import `prediction`.
"""
