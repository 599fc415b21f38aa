"""One module for each format. `hil.storage.importers.protocol` says what it must hold."""
