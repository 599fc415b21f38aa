"""What the user may choose of the tracker."""

from typing import Self

from pydantic import Field

from hil.validation import Model, Number


class TrackRules(Model):
    # The most that noise may give in a thousand CPIs.
    false_tracks: Number = Field(default=0.5, ge=1e-12, le=1000)
    # How far from a track a plot may still be part of its target. None suits a walker.
    extent_cells: Number | None = Field(default=None, ge=0, le=1e6)

    @classmethod
    def of_user(cls, false_tracks: float | None, extent_cells: float | None) -> Self:
        """None keeps the default."""
        changes = {"false_tracks": false_tracks, "extent_cells": extent_cells}
        return cls().changed(changes, "bad option")
