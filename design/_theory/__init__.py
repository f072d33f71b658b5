"""What a bank is worth on a source: spectra, coding gain, bit allocation and the ideal PCFB.

May import `_banks` and `_io`.
"""
