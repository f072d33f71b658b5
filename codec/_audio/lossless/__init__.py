"""One lossless chunk: the integer MDCT, and the low bits that it does not cover.

It may import `transform` and `coefficients`.
"""
