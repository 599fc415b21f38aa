"""Truth from a served board, which publishes its scene and its clock as ordinary IIO attributes.

The radio driver is handed a `TruthReader` from outside, so it need not know that simulators exist.
"""

import json
import math
from collections.abc import Callable
from dataclasses import replace

from hil.burst import Burst, Setup
from hil.config.scene import Scene

SCENE_ATTRIBUTE = "hil,scene"
TRUTH_DEVICE = "hil-truth"
CLOCK_ATTRIBUTE = "block_start_s"


def with_scene(setup: Setup, scene: Scene) -> Setup:
    provenance = {**setup.provenance, "scene": scene.model_dump(mode="json")}
    return replace(setup, n_targets=len(scene.targets), provenance=provenance)


def with_truth(burst: Burst, scene: Scene, elapsed_s: float) -> Burst:
    return replace(burst, truth=tuple(target.after(elapsed_s) for target in scene.targets))


class TruthReader:
    """It also stamps each burst by the board's clock, since that is what moves the targets."""

    def __init__(self, setup: Setup, scene: Scene) -> None:
        self.setup = with_scene(setup, scene)
        self._scene = scene
        self._epoch_s = 0.0
        self._block_s = math.inf

    @classmethod
    def of(cls, setup: Setup) -> "TruthReader | None":
        """One for a board that publishes truth."""
        published = setup.radio.context.get(SCENE_ATTRIBUTE)
        if published is None:
            return None
        return cls(setup, Scene.parse(json.loads(published), "the board's scene"))

    def __call__(self, burst: Burst, read: Callable[[str, str], str]) -> Burst:
        """`read` takes a device and an attribute."""
        block_s = float(read(TRUTH_DEVICE, CLOCK_ATTRIBUTE))
        offset_s = burst.offset / self.setup.radio.sample_rate_hz
        if block_s < self._block_s:  # the first block, or the first of a server that began again
            self._epoch_s = burst.time_s - offset_s - block_s
        self._block_s = block_s
        burst = replace(burst, time_s=self._epoch_s + block_s + offset_s)
        return with_truth(burst, self._scene, self._scene.target_time(block_s) + offset_s)
