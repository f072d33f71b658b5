"""The fuzzer: `python -m subband.tools._fuzz --help`."""
