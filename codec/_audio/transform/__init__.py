"""Samples to coefficients and back: the MDCT with block switching or a tree, and stereo rotation.

It may import `allocation`, whose weights steer the choice of blocks.
"""
