"""The container `file`: a file's bytes are kept, and only its samples are swapped for streams.

file ┬ parts → the coders of the other containers ─┬ container
     └ every other byte → deflate ─────────────────┘

It may import `_media`, which finds the parts, and is handed the other containers' coders.
"""
