"""Lossless coding, of a whole picture or of its alpha and masks: by lifting, or by patterns.

It may import `transform` and `coefficients`.
"""
