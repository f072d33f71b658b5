"""The scalar quantizers: RDOQ, TCQ and Lloyd-Max.

The first two ask `_entropy` what a level costs. It may also import `_kernels` and `_stream`.
"""
