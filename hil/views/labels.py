"""Labels on a plot that keep clear of each other."""

from typing import Any

from matplotlib.axes import Axes

# In points, for text of the usual size.
_LINE = 13.0
_LETTER = 7.0
_CLEARANCE = 7.0  # from the place that is labelled
_STEPS = 0, 1, -1, 2, -2, 3, -3  # lines from where a label belongs, in the order tried


class Labels:
    """Make it once the axes have their limits. A label stays with its place if they change."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._taken: list[tuple[float, float, float]] = []  # left, right and height, in points
        self._size = [72 * pixels / axes.figure.dpi for pixels in axes.bbox.size]
        self._limits = axes.get_xlim(), axes.get_ylim()

    def _is_free(self, left: float, right: float, y: float) -> bool:
        return _LINE / 2 <= y <= self._size[1] - _LINE / 2 and not any(
            left < other_right and other_left < right and abs(y - other_y) < 0.99 * _LINE
            for other_left, other_right, other_y in self._taken
        )

    def add(self, text: str, where: tuple[float, float], rise: float = 0, **style: Any) -> None:
        """It goes beside its place, and `rise` points higher. With no room it is left out."""
        x, y = (
            size * (value - low) / (high - low)
            for size, value, (low, high) in zip(self._size, where, self._limits, strict=True)
        )
        if not (0 <= x <= self._size[0] and 0 <= y <= self._size[1]):
            return
        width = _LETTER * len(text)
        fits = x + _CLEARANCE + width < self._size[0]
        left = x + _CLEARANCE if fits else x - _CLEARANCE - width
        for lift in (rise + step * _LINE for step in _STEPS):
            if self._is_free(left, left + width, y + lift):
                self._taken.append((left, left + width, y + lift))
                offset = _CLEARANCE if fits else -_CLEARANCE, lift
                style |= {"ha": "left" if fits else "right", "va": "center", "in_layout": False}
                self._axes.annotate(text, where, offset, textcoords="offset points", **style)
                return
