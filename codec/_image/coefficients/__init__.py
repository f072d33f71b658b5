"""Coefficients to bytes and back: significance flags, context models and the coding passes.

The quantizers and the range coder are shared: `_quantize`, `_entropy`. It may import `transform`.
"""
