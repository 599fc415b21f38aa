"""All that can be imported: the general formats, and the two that can describe our own CPIs."""

from functools import partial

from hil.formats import registry
from hil.storage.importers import recording_files, sigmf_files

_OURS = recording_files.FORMAT, sigmf_files.FORMAT

format_of = partial(registry.format_of, more=_OURS)
read_contents = partial(registry.read_contents, more=_OURS)
