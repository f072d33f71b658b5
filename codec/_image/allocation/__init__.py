"""Bit allocation: each band's step, the perceptual step map, and a model of rate and error.

It may import `transform`.
"""
