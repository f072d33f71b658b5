"""The project's figures, each beside its target: `python -m subband.tools._benchmark SUITE`.

A suite is a function from a `suite.Run` to rows, listed in `__main__`. `timing` and `cluster` serve
them all. Suites may import anything, but of `_training` only `photos`, which needs no PyTorch.
"""
