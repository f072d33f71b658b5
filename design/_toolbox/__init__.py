"""What an engineer does with a finished bank: look at it, draw it and round it.

May import every other package of `design`.
"""
