"""From the processing that a user asks for to a chain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hil.burst import Burst, StoredSource
from hil.chain.detection_chain import DetectionChain
from hil.config.processing import Processing
from hil.detectors import plugins, registry
from hil.detectors.plugins import Plugin
from hil.detectors.protocol import Builder
from hil.detectors.thresholds.store import ThresholdStore

_SAMPLED_CPIS = 32  # they fix the correlation between cells to about 0.01


@dataclass(frozen=True)
class Choices:
    """Changes to a source's own processing. None leaves a key as it is."""

    changes: Mapping[str, object] = field(default_factory=dict)
    plugin: Plugin | None = None
    origin: str = "bad option"

    @classmethod
    def of_user(cls, changes: Mapping[str, object]) -> Self:
        """From flags or Python arguments. This is the only way in for a user's code, so it must
        never be given what a file says."""
        detector = changes.get("detector")
        if callable(detector):
            return cls({**changes, "detector": plugins.reference_to(detector)}, detector)
        if isinstance(detector, str) and plugins.is_reference(detector):
            return cls(changes, plugins.load(detector))
        return cls(changes)

    def applied_to(self, processing: Processing) -> Processing:
        return processing.changed(self.changes, self.origin)

    def builder(self, processing: Processing) -> Builder:
        return registry.builder_for(processing.detector, self.plugin)

    def chain_for(self, source: StoredSource) -> DetectionChain:
        """With no changes, it repeats the source's live run."""
        processing = self.applied_to(source.setup.processing)
        return DetectionChain(
            source.setup,
            processing,
            _sample(source),
            thresholds=ThresholdStore(source.thresholds),
            build=self.builder(processing),
        )


def _sample(source: StoredSource) -> Iterator[Burst]:
    """A few bursts from across it."""
    for index in np.linspace(0, len(source) - 1, min(len(source), _SAMPLED_CPIS)).astype(int):
        if burst := source.read(int(index)):
            yield burst
