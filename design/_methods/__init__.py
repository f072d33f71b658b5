"""The design methods, one a file or folder. `registry.py` names them and holds `design_bank`.

May import `_banks`, `_theory`, `_lattice`, `_io` and `_rate`.
"""
