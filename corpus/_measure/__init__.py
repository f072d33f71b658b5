"""Measuring one file: test signals, our codec and its peers, metrics, rate sweeps and BD-rate.

It may import the codec and `design`, and neither `_run` nor `_report`.
"""
