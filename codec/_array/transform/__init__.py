"""Transform coding of a block: a transform for each axis, chosen from the data, and one step.

It may import `prediction`.
"""
