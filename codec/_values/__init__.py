"""What passes between the stages: options, signals and reports.

They are plain, frozen values. This package imports no other of the codec.
"""
