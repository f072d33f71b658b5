"""One lossy chunk: analysis, quantization and coding, and their inverses.

It may import `allocation`, `transform` and `coefficients`.
"""
