"""The numbers in files' names: the order that they give, and the files that they skip.

One name cannot say whether 1.5 comes before 1.25, or whether 120100 follows 120059. All the names
together can: the right reading is the one that leaves the fewest places empty.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from statistics import median_low

Key = list[tuple[str, tuple[Decimal, ...]]]  # each stretch of text, and the number after it

_FIELD = re.compile(r"([^0-9]*?)(?:([-+]?)([0-9]+(?:\.[0-9]+)*(?:e[-+][0-9]{2}(?![0-9]))?)|$)")
_CLOCK = re.compile(
    r"(?<![0-9])(?:((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)\D{0,4})?"
    r"([01]\d|2[0-3])\D?([0-5]\d)\D?([0-5]\d)(?:[._,-]?(\d+))?(?![0-9])",
    re.ASCII,
)
_BEFORE_A_SIGN = ("_", "=", "/", "\\")  # after anything else, a dash on every name only separates
_JITTER = Decimal("0.3")  # of a step, by which a time in a name may miss its place
_LEAST_UNIX_TIME = 10**6  # a smaller whole number may be a counter
_LARGEST_COUNTER_STEP = 10


def _are_decimals(numbers: Sequence[str]) -> bool:
    """Whether their dots are decimal points. If not, they part counters, as in run1.10."""
    if any(each.count(".") > 1 for each in numbers):
        return False
    pairs = [each.partition(".")[::2] for each in numbers]
    fractions = [fraction for _, fraction in pairs]
    if len(set(map(len, fractions))) == 1 or any("e" in each for each in numbers):
        return True
    long = [each for each in fractions if len(each) > 1]
    if any(each.startswith("0") for each in long):
        return True
    if any(each.endswith("0") for each in long):
        return False
    minors = defaultdict(list)
    for major, minor in pairs:
        minors[major].append(int(minor or 0))
    as_counters = sum(max(each) - min(each) + 1 for each in minors.values())
    return _places(sorted(set(map(Decimal, numbers)))) <= as_counters


def _places(values: Sequence[Decimal]) -> Decimal:
    """How many files there would be if these rising values had no gap."""
    steps = [b - a for a, b in itertools.pairwise(values)]
    return 1 + sum(steps) / median_low(steps) if steps else Decimal(1)


def _dotted(number: str) -> list[Decimal]:
    """A fraction of a second may follow a time with dots, as in 12.00.59.25."""
    if re.fullmatch(r"(\d\d\.){3}\d+|(\d+\.)?\d{6,}\.\d+", number):
        number = "/".join(number.split(".")[:-1]) + "." + number.rpartition(".")[2]
        return [Decimal(each) for each in number.split("/")]
    return [Decimal(each) for each in number.split(".")]


def sort_keys(names: Sequence[str]) -> list[Key]:
    """Numbers that follow the same text in different names are all read in one way."""
    fields = [_FIELD.findall(name) for name in names]
    columns = defaultdict(list)
    for each in fields:
        for place, (text, sign, number) in enumerate(each):
            if number:
                columns[place, text].append((sign, number))
    readings = {}
    for (place, text), column in columns.items():
        signs, numbers = zip(*column, strict=True)
        signed = len(set(signs)) > 1 or text.endswith(_BEFORE_A_SIGN) or not (place or text)
        readings[place, text] = signed, _are_decimals(numbers)

    def value(place: int, text: str, sign: str, number: str) -> tuple[Decimal, ...]:
        if not number:
            return ()
        signed, decimal = readings[place, text]
        first, *rest = [Decimal(number)] if decimal else _dotted(number)
        return -first if signed and sign == "-" else first, *rest

    return [[(x[0], value(place, *x)) for place, x in enumerate(each)] for each in fields]


def _seconds(name: str) -> Decimal | None:
    """Of a time of day in the name, and of its date if the year comes first."""
    if not (matches := _CLOCK.findall(name)):
        return None
    year, month, day, hour, minute, second, fraction = matches[-1]  # a folder may have one too
    try:
        days = date(int(year), int(month), int(day)).toordinal() if year else 0
    except ValueError:
        return None
    minutes = (24 * days + int(hour)) * 60 + int(minute)
    return 60 * minutes + Decimal(f"{second}.{fraction or 0}")


def _rises(values: Sequence[Decimal]) -> bool:
    return all(a < b for a, b in itertools.pairwise(values))


def steps_between(names: Sequence[str]) -> list[int] | None:
    """For names in order, the steps from each to the next: 1, unless files are missing between.

    None means that they are numbered, but at no steady step.
    """
    keys = sort_keys(names)
    unnumbered = [1] * (len(names) - 1)
    if len(names) < 3 or len({tuple((text, len(x)) for text, x in key) for key in keys}) > 1:
        return unnumbered
    columns = zip(*([x for _, numbers in key for x in numbers] for key in keys), strict=True)
    counter: Sequence[Decimal] = next((x for x in columns if len(set(x)) > 1), ())
    clock = [seconds for name in names if (seconds := _seconds(name)) is not None]
    readings = [x for x in (counter, clock) if len(x) == len(names) and _rises(x)]
    if not readings:
        return unnumbered
    values = min(readings, key=_places)
    gaps = [b - a for a, b in itertools.pairwise(values)]
    step = min(gaps)
    counts = values is counter and values[-1] < _LEAST_UNIX_TIME
    if counts and step < _LARGEST_COUNTER_STEP and all(x == int(x) for x in values):
        step = Decimal(math.gcd(*map(int, gaps)))
    elif any(gap != step * round(gap / step) for gap in gaps):
        step = median_low(gaps)
    steps = [max(1, round(gap / step)) for gap in gaps]
    steady = all(abs(gap / step - n) <= _JITTER for gap, n in zip(gaps, steps, strict=True))
    return steps if steady else None
