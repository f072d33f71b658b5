"""Files, read and written: `image/`, `sound/`, and what they share, such as metadata and safe
output.

It may import `_values` and `_stream`.
"""
