"""The project's figures, each beside its target: `python -m subband.tools._benchmark SUITE`."""
