"""What whole numbers stand for, when they are not plain signed samples.

Signed samples that were saved as unsigned crowd both ends of the word's range and leave its middle
empty. An offset-binary ADC does the opposite. A signal near full scale can look like either, so
that is left to the user. Offset binary saved as signed crowds both ends of the signed range,
but so does a loud signal. A signed type is therefore believed, and the doubt is only noted.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError

Choice = Literal["auto", "signed", "offset", "plain"]
_WORD_BITS = (8, 10, 12, 14, 16, 18, 20, 24, 32)
_TELLING = 1 << 16  # values, which show a code as well as any more would


@dataclass(frozen=True)
class Code:
    meaning: str = "plain"
    bits: int = 0
    doubtful: bool = False  # whether signed values might be offset binary
    has_nan: bool = False

    @property
    def note(self) -> str | None:
        if self.doubtful:
            return (
                "these signed samples crowd both of their limits, and were read as they are; if "
                "they are offset binary and not just loud, add --unsigned offset"
            )
        half = 1 << self.bits >> 1
        return {
            "signed": f"these are signed {self.bits}-bit samples saved as unsigned: {2 * half} was "
            f"subtracted from values of {half} and more (--unsigned overrides this)",
            "offset": f"these are {self.bits}-bit offset-binary samples: {half} was subtracted "
            "(--unsigned overrides this)",
        }.get(self.meaning)

    def decode(self, values: NDArray[Any]) -> NDArray[Any]:
        if self.meaning == "plain":
            return values
        half = 1 << self.bits - 1
        words = (np.nan_to_num(values) if self.has_nan else values).astype(np.int64) & 2 * half - 1
        centred = (words ^ half if self.meaning == "signed" else words) - half
        if self.has_nan:
            kind = np.float32 if self.bits <= 24 else np.float64
            return np.where(np.isnan(values), np.nan, centred).astype(kind)
        return centred.astype("i1" if self.bits <= 8 else "<i2" if self.bits <= 16 else "<i4")


def _word_bits(blocks: Iterable[NDArray[Any]]) -> int | None:
    """The shortest word that holds every value, if all are whole and none is negative."""
    largest = 0
    for block in blocks:
        if not (
            block.min() >= 0 and block.max() < 2.0**32 and np.array_equal(block, np.floor(block))
        ):
            return None
        largest = max(largest, int(block.max()))
    return next(bits for bits in _WORD_BITS if largest < 1 << bits) if largest else None


def _crowds_its_limits(block: NDArray[Any]) -> bool:
    """Whether signed integers come right up to both limits, and are rare around zero."""
    limit = np.iinfo(block.dtype).max
    values = block.ravel()[:_TELLING].astype(np.int64)
    values = values[(values != 0) & (np.abs(values) < limit)]  # idle lanes, and clipping
    outer = values[np.abs(values) > limit * 3 // 4]
    if 2 * len(outer) <= len(values) or 10 * np.sum(np.abs(values) < limit // 4) > len(outer):
        return False
    depths = [limit - side[side > 0] for side in (outer, -outer)]
    return all(len(each) and each.min() <= 2 + each.max() / 8 for each in depths)


def recognise(blocks: Iterable[NDArray[Any]], choice: Choice, *, typed: bool = True) -> Code:
    """`blocks` is gone through more than once.

    `typed` says that the file or the user chose their type. A DCA1000's words have none.
    """
    if choice == "plain":
        return Code()
    first = next(iter(blocks))
    bits = _word_bits(blocks)
    signed_bits = 8 * first.itemsize if first.dtype.kind == "i" and first.itemsize <= 4 else None
    if bits is None and signed_bits:
        crowded = choice == "auto" and _crowds_its_limits(first)
        if choice == "offset" or (crowded and not typed):
            return Code("offset", signed_bits)
        return Code(doubtful=crowded)
    if choice != "auto":
        if bits:
            return Code(choice, bits)
        if bits := _word_bits(np.where(np.isnan(each), 0, each) for each in blocks):
            return Code(choice, bits, has_nan=True)
        raise InputError(f"--unsigned {choice} needs whole numbers with none negative")
    if bits is None or (typed and bits == signed_bits):  # a code would need the sign bit
        return Code()
    return _by_histogram(blocks, bits)


def _by_histogram(blocks: Iterable[NDArray[Any]], bits: int) -> Code:
    half = 1 << bits - 1
    eighths = np.zeros(8, np.int64)
    nearest = half  # of the top eighth's values, from the top
    farthest = 0
    for block in blocks:
        words = block.astype(np.int64).ravel()
        # Clipping in one code piles up values just where the other code has its zero.
        unclipped = words[(words + 1) % half > 1]
        eighths += np.bincount(unclipped >> bits - 3, minlength=8)
        depths = 2 * half - words[words >> bits - 3 == 7]
        nearest = depths.min(initial=nearest)
        farthest = depths.max(initial=farthest)
    low = eighths[0]
    middle = eighths[3] + eighths[4]
    high = eighths[7]
    total = eighths.sum()
    # A signal that crosses zero comes right up to the top of the word.
    crosses_zero = low > 0 and nearest <= 1 + farthest / 8
    if crosses_zero and high > max(2 * middle, 0.01 * total) and low + high > 20 * middle:
        return Code("signed", bits)
    if middle > 4 * (low + high):
        return Code("offset", bits)
    if total and (not low or high <= min(middle, 0.02 * total)):
        return Code()  # they do not reach one end, as with magnitudes or a large offset
    raise InputError(
        f"no value is negative, and their code in a {bits}-bit word is unclear. Add "
        "--unsigned signed (two's complement saved as unsigned), offset (offset binary) or plain."
    )


def _visits(samples: NDArray[Any], value: Any) -> int:
    """How often the signal comes to this value, however long it then stays."""
    there = samples == value
    return int(np.count_nonzero(there[..., 1:, :] > there[..., :-1, :]) + there[..., 0, :].sum())


def looks_clipped(samples: NDArray[Any]) -> bool:
    """Whether (..., sample, part) values run into both extremes.

    A smooth signal also piles up at its peaks, but it passes the next value on its way there. A
    clipped one seldom does.
    """
    for extreme in samples.min(), samples.max():
        if np.count_nonzero(samples == extreme) < max(4, 1e-4 * samples.size):
            return False
        rest = samples[samples != extreme]
        if not rest.size:
            return False
        neighbour = rest.min() if extreme < rest[0] else rest.max()
        if _visits(samples, extreme) < 4 * _visits(samples, neighbour):
            return False
    return True
