"""MMSE pre- and post-filters: ideal, cut to FIR by a window, and short ones around a bank.

May import `_methods.options`, and whatever `_methods` may.
"""
