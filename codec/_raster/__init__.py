"""Whole numbers in three axes, coded row by row: arrays, and the lossless tiles of images.

`levels` codes a transform's coefficients, `dpcm` codes samples by prediction, and both take their
contexts from `contexts`. It may import `_kernels`, `_entropy`, `_quantize`, `_stream` and
`_values`.
"""
