"""What all media share in meeting a target.

A medium's coders each make a `draft`, often by a `search` for its step, and the `target` picks one.
The rest measures: distortion, the bulk of the samples, and what each band got.

It may import `_values` and `_stream`.
"""
