"""One module for each format. `hil.formats.protocol` says what it must hold."""
