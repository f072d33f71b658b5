"""Lossless coding, of a whole picture or of its alpha and masks. `tile` picks the method.

It may import `transform`, `coefficients` and `screen`.
"""
