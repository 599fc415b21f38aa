"""AD936x boards behind libiio: the Pluto, FMCOMMS3, FMCOMMS5 and Phaser."""
