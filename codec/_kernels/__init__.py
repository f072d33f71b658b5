"""What kernels are built from: the compiler's decorators, vectors, copies, array types, threads,
a cache of tables, and integer network layers.

It imports no other package of the codec.
"""
