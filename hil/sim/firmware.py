"""What a simulated board keeps through a reboot, and what its bootloader makes of that."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

from hil.config.boards import AD9361, AD9363, AD9364, BOARDS, CHIPSETS, PLUTO_PASSWORD, BoardSpec
from hil.config.profile import Profile
from hil.errors import InputError
from hil.sim.tdd import Tdd

NEWEST = "v0.39"
_FIRST_WITH_TDD = (0, 38)
_FIRST_TO_SYNC_TX = (0, 39)


@dataclass
class Firmware:
    variables: dict[str, str] = field(default_factory=dict)
    revision: str = "C"
    version: str = NEWEST
    password: str = field(default=PLUTO_PASSWORD, repr=False)
    clone: str | None = None  # the model name of a board that only behaves like a Pluto
    refuses_fir: bool = False

    @classmethod
    def for_profile(
        cls, profile: Profile, revision: str = "C", version: str = NEWEST, clone: str | None = None
    ) -> Self:
        """That of a board that has been set up for the profile."""
        if revision.upper() not in ("A", "B", "C", "D"):
            raise InputError(f"a Pluto's revision is A, B, C or D, not '{revision}'")
        if not re.fullmatch(r"v\d+\.\d+", version):
            raise InputError(f"a firmware version looks like {NEWEST}, not '{version}'")
        variables = {"mode": "1r1t", **profile.variables}
        revision = revision.upper().replace("D", "C")  # D calls itself C
        return cls(variables, revision, version, clone=clone)

    def engine(self, n_channels: int) -> Tdd | None:
        """A TDD engine as it boots. Its clock ticks once for each channel's sample."""
        release = tuple(map(int, self.version[1:].split(".")))
        if release < _FIRST_WITH_TDD or self.revision < "C":  # only rev C's device tree has it
            return None
        return Tdd(n_channels, syncs_tx=release >= _FIRST_TO_SYNC_TX)

    def boot(self, nominal: BoardSpec) -> BoardSpec:
        """The board that comes up. A Pluto's bootloader overrules what its hardware cannot do."""
        if not nominal.pluto:
            return nominal
        variables = self.variables
        for name in "attr_val", "compatible":
            if variables.get(name) == AD9361.name and self.revision < "C":
                variables[name] = AD9363.name
            if variables.get(name) == AD9364.name:
                variables["mode"] = "1r1t"
        chosen = "attr_val" if variables.get("attr_name") == "compatible" else "compatible"
        chipset = CHIPSETS.get(variables.get(chosen, ""), AD9363)
        two = self.revision >= "C" and variables.get("mode") == "2r2t"
        return replace(
            BOARDS["pluto-2r2t" if two else "pluto-1r1t"],
            model=f"PlutoSDR Rev.{self.revision} (Z7010-{chipset.name.upper()})",
            chipset=chipset,
        )
