"""Every processing and sensor option, declared once.

The validated settings, the flags, the Python keywords and the manual's tables all come from here.
Nothing in this package loads pydantic or NumPy, so that `hil --help` stays instant.
"""
