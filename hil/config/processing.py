"""How bursts become detections. A recording keeps these, so that a replay repeats the live run."""

from hil.options.processing import ProcessingKeys
from hil.validation import Model


class Processing(Model, ProcessingKeys):
    """The keys are declared in `hil.options.processing`."""
