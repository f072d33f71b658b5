"""Arrays of any shape and type to streams and back. `encoder` and `decoder` are the block diagrams.

An array is cut into blocks, and `block` codes one by either stage: `transform`, or `prediction`,
which `transform` may import.
"""
