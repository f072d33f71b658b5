"""What an adaptive coder would spend on real data through a bank, and the gradient of that.

`patches.py` cuts the data, `periodic.py` splits it into bands, and `coder.py` prices them. May
import `_banks`, `_theory` and `_io`.
"""
