"""What readies awkward samples for the lossy path: the mask, the filling, and companding.

It may import `lossless`.
"""
