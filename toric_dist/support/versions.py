"""Every stored format carries a version, and a file from a later release is refused rather than misread."""

from toric_dist.support.errors import InputError


class NewerFormatError(InputError):
    pass


def require_readable(what: object, found: object, newest: int) -> None:
    if not str(found).isdecimal() or int(str(found)) < 1:
        raise InputError(f"{what} is damaged: its format version is {found!r}")
    if int(str(found)) > newest:
        raise NewerFormatError(
            f"{what} was written by a newer toric-dist (format version {found}; this one reads up to {newest}): upgrade"
        )
