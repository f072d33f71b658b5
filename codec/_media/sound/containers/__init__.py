"""A module for each audio container: `read` walks a file to its end, and `write` makes one.

`write` returns what the format loses of the sound. It may import the rest of `sound`, but not
`reading`.
"""
