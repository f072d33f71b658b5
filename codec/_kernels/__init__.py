"""What kernels are built from: the compiler's decorators, vectors, copies, array types, threads,
a cache of tables, integer network layers, and an FFT.

It imports no other package of the codec.
"""
