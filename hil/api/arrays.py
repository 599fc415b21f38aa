"""Arrays from Python, with what their own types say of them: masks, and the names of their axes."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.formats.arrays import Variable, describe, holds_samples

_ROLES = {
    "cpi": ("cpi", "frame", "burst", "dwell"),
    "channel": ("channel", "rx", "tx", "receiver", "transmitter", "antenna", "element"),
    "pulse": ("pulse", "chirp", "ramp", "sweep", "ping", "slowtime"),
    "sample": ("sample", "cell", "range", "rangebin", "rangecell", "gate", "fasttime"),
    "iq": ("iq", "reim", "complex"),
}


def variable_of(name: str, value: ArrayLike) -> Variable:
    """A masked sample becomes NaN, which the chain leaves out and reports."""
    try:
        values = np.asarray(value)
    except ValueError:
        raise InputError(f"the {name} has no regular shape") from None
    if not holds_samples(values.dtype):
        raise InputError(f"the {name} must hold numbers, not {values.dtype}")
    masked = value if isinstance(value, list | tuple) else [value]
    if any(map(np.ma.is_masked, masked)):
        kind = np.result_type(values.dtype, np.float32)
        values = np.ma.filled(np.ma.array(value, kind), np.nan)
    return Variable(name, values.shape, describe(values.dtype), lambda: values)


def _role(dimension: object) -> str | None:
    word = re.sub("[^a-z]", "", str(dimension).lower()).removesuffix("s")
    return next((role for role, words in _ROLES.items() if word in words), None)


def axes_of(array: object, axes: str | Sequence[str] | None) -> str:
    """The axes that were given, or else those of xarray's dimensions. The two must agree."""
    dimensions = tuple(getattr(array, "dims", ()))
    named = [_role(each) for each in dimensions]
    if axes is None:
        if not named or None in named:
            raise InputError('name the array\'s axes in order, such as axes="channel,pulse,sample"')
        return ",".join(map(str, named))
    given = axes.split(",") if isinstance(axes, str) else list(axes)
    roles = [_role(each) if each.strip().isalpha() else None for each in given]
    # A name may be used loosely, as frames are taken for pulses, but not for another axis's role.
    if any(
        x and y and x != y and x in roles and y in named for x, y in zip(named, roles, strict=False)
    ):
        raise InputError(
            f"axes says {','.join(given)}, but the array's dimensions are "
            f"{', '.join(map(str, dimensions))}; name the axes in that order, or transpose it"
        )
    return ",".join(given)
