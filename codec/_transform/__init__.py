"""Polyphase analysis and synthesis through banks and trees, along any axes.

It may import `_kernels` and `_stream`.
"""
