"""From a kernel's Python to machine code that is stored, and loaded without the compiler.

Only `compiler`, `instructions` and `vectors` import numba, and only when no store holds a kernel.
"""
