"""The public functions: arrays and files to streams and back, and `info`.

`dispatch` hands a signal to its medium's codec. This package may import any other of the codec.
"""
