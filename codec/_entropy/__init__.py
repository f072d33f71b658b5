"""The entropy coder of every medium: tokens, adaptive tables and the range coder.

It may import `_kernels`.
"""
