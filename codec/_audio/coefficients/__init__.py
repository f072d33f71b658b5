"""Levels and side information to bits and back: contexts, coding passes and noise filling.

It may import `allocation` and `transform`.
"""
