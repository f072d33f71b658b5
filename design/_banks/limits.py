"""How large a bank, a tree and their files may be."""

from subband.design._errors import SubbandError

MAX_CHANNELS = 1024
MAX_TAPS = 8192
MAX_DEPTH = 16  # banks on the way from the root to a band
MAX_BANDS = 4096  # along one axis
MAX_DECIMATION = 2**20  # of the narrowest band
MAX_EQUIVALENT_TAPS = 2**23  # in all of a tree's equivalent filters, when they are written out
MAX_FILE_BYTES = 2**28  # of a bank or spectrum file
MAX_SEARCH_CHANNELS = 64  # of a bank whose design searches all its coefficients
MAX_SEARCH_TAPS = 1024
MAX_KLT_BANDS = 1024  # of a KLT that is set beside a bank; more would outlast all other work


def check_size(channels: int, taps: int) -> None:
    if channels > MAX_CHANNELS or taps > MAX_TAPS:
        raise SubbandError(
            f"A bank may have up to {MAX_CHANNELS} channels of up to {MAX_TAPS} taps, "
            f"not {channels} of {taps}."
        )
