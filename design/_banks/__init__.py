"""What a bank, a tree and a cascade of stages are, and how large they may be.

Imports only `design._errors`.
"""
