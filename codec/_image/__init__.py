"""Pictures to streams and back. `encoder` and `decoder` are the block diagrams.

The stages, of which each may import those before it: `transform`, `allocation`, `coefficients`,
`postfilter`, `screen`, `lossless`, `conditioning`, `lossy`, which strings the first four together,
and `modes`, the ways to code a whole picture.
"""
