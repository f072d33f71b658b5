"""Sound to streams and back. Start at `encoder.py` and `decoder.py`.

The stages are `allocation`, `transform` and `coefficients`; `lossy` and `lossless` chain them for
one chunk, and `passes` runs the chunks. It may import the shared stages, and no other medium.
"""
