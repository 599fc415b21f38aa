"""Truth from a served board, which publishes its scene and its clock as ordinary IIO attributes.

This wraps the radio driver from outside, so the driver need not know that simulators exist.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace

from hil.burst import Burst, Setup, Source
from hil.config.scene import Scene

SCENE_ATTRIBUTE = "hil,scene"
TRUTH_DEVICE, CLOCK_ATTRIBUTE = "hil-truth", "block_start_s"


def with_scene(setup: Setup, scene: Scene) -> Setup:
    provenance = {**setup.provenance, "scene": scene.model_dump(mode="json")}
    return replace(setup, n_targets=len(scene.targets), provenance=provenance)


def with_truth(burst: Burst, scene: Scene, elapsed_s: float) -> Burst:
    return replace(burst, truth=tuple(target.after(elapsed_s) for target in scene.targets))


class _Witnessed:
    def __init__(self, radio: Source, scene: Scene, read: Callable[[str, str], str]) -> None:
        self._radio, self._scene, self._read = radio, scene, read
        self.setup = with_scene(radio.setup, scene)

    def __iter__(self) -> Iterator[Burst]:
        rate_hz = self.setup.provenance["settings"]["sample_rate_hz"]
        for burst in self._radio:
            block_s = float(self._read(TRUTH_DEVICE, CLOCK_ATTRIBUTE))
            yield with_truth(burst, self._scene, block_s + burst.offset / rate_hz)


def witness(radio: Source, read: Callable[[str, str], str]) -> Source:
    """The same source, with truth if its board publishes any. `read` takes device and attribute."""
    published = radio.setup.provenance["settings"]["context"].get(SCENE_ATTRIBUTE)
    if published is None:
        return radio
    return _Witnessed(radio, Scene.parse(json.loads(published), "the board's scene"), read)
