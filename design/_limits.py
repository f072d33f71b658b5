"""How large a bank or a tree may be. `Bank` and `Tree` enforce these when they are made."""

MAX_CHANNELS = 1024
MAX_TAPS = 8192
MAX_DEPTH = 16  # banks on the way from the root to a band
MAX_BANDS = 4096  # along one axis
MAX_DECIMATION = 2**20  # of the narrowest band
