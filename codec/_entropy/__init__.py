"""The entropy coder of every medium: tokens, their adaptive codes, and the range coder.

It may import `_kernels`.
"""
