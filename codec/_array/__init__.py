"""Arrays of any shape and type to streams and back. `encoder` and `decoder` are the block diagrams.

An array is cut into blocks, and `block` codes one by a stage: `transform`, `rounding`, or
`prediction`, which the other two may import. `slabs` codes the whole array as copies instead.
"""
