"""Pictures to streams and back. `encoder` and `decoder` are the block diagrams.

The stages, of which each may import those before it: `transform`, `allocation`, `coefficients`,
`postfilter`, `lossless`, `conditioning`, and `lossy`, which strings the first four together.
"""
