"""Rate control for every medium: the search for a target, the fall-back to lossless coding, and
the report of what each band got.

It may import `_values`.
"""
