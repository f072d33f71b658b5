"""The fuzzer: `python -m subband.tools._fuzz --help`.

`seeds` are valid inputs, `mutations` spoil them, `cases` says what must hold, and `sandbox` runs
them. It may import anything of the codec.
"""
