"""Files, read and written: `image/`, `sound/`, and what they share, such as metadata and safe
output.

It may import `_values`, `_stream`, `_kernels` and `_jpeg`.
"""
