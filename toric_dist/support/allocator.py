"""A setting of glibc's allocator, for processes that free and take the same few megabytes many times a second."""

import ctypes
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def keep_freed_memory() -> None:
    """Up to 128 MB. By default it goes back to the system, and each page faults when the next update takes it again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # glibc's own upper limit
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
