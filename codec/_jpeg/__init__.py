"""JPEG files to streams, and back to the same bytes. `encoder` and `decoder` are the diagrams.

A JPEG is a subband coder already: an 8 × 8 DCT and scalar quantizers. `syntax` takes its levels out
of their Huffman codes and puts them back, and `coefficients` codes them better.
"""
