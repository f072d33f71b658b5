"""What kernels are built from: the compiler's decorators, vectors, array types, threads and
integer network layers.

It imports no other package of the codec.
"""
