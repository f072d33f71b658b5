"""The suites that measure the image codec: size, speed and targets.

They may import `suite`, `timing` and each other, and no suite of the folder above.
"""
