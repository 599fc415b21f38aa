"""Multipath: a weaker track that copies a mover's range and Doppler.

An echo that bounces between the target and the radar is at twice or three times the target's range.
One that goes by way of a wall is at a constant plus or minus that range. A ghost's track may pass
from one such path to another. Two targets can also keep step, so a copy that shares no turn with
its source must be far weaker, and share its Doppler.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from hil.dsp.interference import Mask
from hil.tracking.fixed import scatter
from hil.tracking.space import Records, Space, wrapped

_OFF_A_WALL = 1, -1
_BOUNCED = 2, 3


def likeness(space: Space, hits: Records, source: Records, *, brief: bool, imaged: bool) -> float:
    """The share of a track's hits that are where the source's ghosts would be, less any nearer.

    Args:
        brief: Whether it has few hits, and the source many.
        imaged: Whether the receiver repeats each echo at the opposite beat.
    """
    tuning = space.tuning
    _, own, other = np.intersect1d(hits["cpi"], source["cpi"], return_indices=True)
    if 2 * len(own) <= len(hits):
        return 0.0
    pair = _Pair(space, hits[own], source[other])
    aside = space.are_apart(np.median(pair.ghost["bearing"] - pair.source["bearing"]), 0)
    matched = pair.in_halo() & (brief and not aside)
    if (weaker_db := pair.weaker_db()) > tuning.ghost_db:
        faint = weaker_db > tuning.faint_db
        for multiple in _OFF_A_WALL if aside else _OFF_A_WALL + _BOUNCED:
            matched |= pair.copied(multiple, faint)
            if multiple in _BOUNCED:
                matched |= pair.bounced(multiple, imaged) & (pair.hums(multiple) | faint | imaged)
    # No path is shorter than the direct one.
    nearer = pair.ghost["plot_cell"] < pair.source["cell"] - space.extent
    return float(matched.mean() - (nearer & ~matched).mean())


@dataclass(frozen=True)
class _Pair:
    """A track's hits, and the points of its possible source in the same CPIs."""

    space: Space
    ghost: Records
    source: Records

    def weaker_db(self) -> float:
        apart = self.source["sinr_db"] - self.ghost["sinr_db"]
        apart = apart[np.isfinite(apart)]
        return float(np.median(apart)) if len(apart) else 0.0

    def in_halo(self) -> Mask:
        """A real target is ringed by short bounces between its parts, and off the floor."""
        tuning = self.space.tuning
        cell_m = self.space.sampling.cell_m
        halo = tuning.halo * (tuning.stride_m / cell_m if cell_m else self.space.extent)
        return np.asarray(np.abs(self.ghost["plot_cell"] - self.source["cell"]) < halo)

    def copied(self, multiple: int, faint: bool) -> Mask:
        """The plots that share an offset from that multiple, if that is no mere keeping step."""
        cells = self.ghost["plot_cell"]
        offset = cells - multiple * self.source["cell"]
        slack = self.space.tuning.ghost_widths * self.space.resolution * (1 + abs(multiple))
        slack += 2 * scatter(offset)
        ranked = np.sort(offset)
        counts = ranked.searchsorted(ranked + slack) - ranked.searchsorted(ranked - slack)
        offset -= np.median(offset[np.abs(offset - ranked[counts.argmax()]) <= slack])
        piece: Mask = (np.abs(offset) < slack) & (cells > self.source["cell"])
        if piece.sum() < 3:
            return np.zeros_like(piece)
        cpis = self.ghost["cpi"][piece]
        bends = np.abs(cells[piece] - Polynomial.fit(cpis, cells[piece], 1)(cpis)).mean()
        if bends > 2 * np.abs(offset[piece]).mean() + self.space.resolution / 4:
            return piece
        # With no Doppler, only a long way together tells two speeds apart.
        far = (
            abs(multiple) * np.ptp(self.source["cell"][piece])
            > self.space.tuning.ghost_travel * slack
        )
        toneless = np.isnan(self.ghost["plot_doppler"] + self.source["doppler"])
        return np.asarray(piece & faint & np.where(toneless, far, self.hums(multiple)))

    def bounced(self, multiple: int, imaged: bool) -> Mask:
        """The plots that are at that multiple of the source's range, or else at its image."""
        sampling = self.space.sampling
        zero = sampling.first_cell_m / sampling.cell_m if sampling.cell_m else sampling.first_bin
        bounce = multiple * (self.source["cell"] + zero)
        offset = self.ghost["plot_cell"] + zero - bounce
        if imaged:
            mirrored = -sampling.samples * wrapped((offset + 2 * bounce) / sampling.samples)
            offset = np.where(np.abs(mirrored) < np.abs(offset), mirrored, offset)
        return np.asarray(np.abs(offset) < self.space.resolution * multiple / 2)

    def hums(self, multiple: int) -> Mask:
        """Whether each plot's Doppler is that multiple of the source's."""
        sway = np.abs(wrapped(self.source["plot_doppler"] - self.source["doppler"]))
        sway = sway[np.isfinite(sway)]
        slack = self.space.tuning.ghost_bins / self.space.sampling.pulses + 2 * (
            np.median(sway) if len(sway) else 1
        )
        apart = np.abs(wrapped(self.ghost["plot_doppler"] - multiple * self.source["doppler"]))
        return np.asarray(apart < abs(multiple) * slack)
