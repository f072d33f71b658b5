"""Banks by name, from files and to files. `load.py` is the way in.

May import `_banks`.
"""
