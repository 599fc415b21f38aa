__version__ = "0.4.0"

# A recording keeps this. It rises whenever the same samples and options can give other detections.
CHAIN_REVISION = 2
