"""Rate control for every medium: the search for a target, the fall-back to lossless coding, the
bulk of the samples, their distortion, and the report of what each band got.

It may import `_values`.
"""
