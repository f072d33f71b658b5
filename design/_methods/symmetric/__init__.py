"""The linear-phase and the mirror-image lattices: their design, and factorization into them.

May import `_methods.options`, and whatever `_methods` may.
"""
