"""The public functions: arrays and files to streams and back, and `info`.

    input → route (medium, container) → candidates (each codes a draft) → target → write, report

`route` says which way an input takes, and `encoding` follows it. This package may import any other
of the codec.
"""
