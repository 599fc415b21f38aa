"""A change to a Pluto's bootloader variables, which can be undone."""

from pathlib import Path

from hil import job_files
from hil.config.profile import Profile
from hil.config.undo import Undo, load_undo, usual_path
from hil.errors import InputError, RunError
from hil.radio.ad936x import firmware
from hil.radio.ad936x.console import Console
from hil.storage.outputs import check_output, make_folder, save_toml


class Change:
    """To the profile's variables or, with no profile, back to those that were kept."""

    def __init__(self, console: Console, profile: Profile | None, backup: Path | None) -> None:
        self._console = console
        self._profile = profile
        self._channels = int(profile.radio.spec.channels.high) if profile else 0
        self.identity = identity = firmware.identify(console)
        self.backup = backup or usual_path(identity.serial)
        self._kept = self._load_kept() if self.backup.exists() else {}
        if profile:
            identity.check_can_become(profile)
        elif not self._kept:
            raise InputError(f"there is nothing to undo: no old values are in {self.backup}")
        wanted = profile.variables if profile else self._kept
        self.new = {name: value or None for name, value in wanted.items()}
        self.old = firmware.read_variables(console, list(self.new))

    def _load_kept(self) -> dict[str, str]:
        undo = load_undo(self.backup)
        if undo.serial != (self.identity.serial or ""):
            raise InputError(
                f"{self.backup} is for board {undo.serial}, not {self.identity.serial}"
            )
        return undo.variables

    @property
    def needed(self) -> bool:
        """Also where the variables are right, but the board has not booted with them."""
        return self.old != self.new or self.identity.channels < self._channels

    def apply(self) -> int:
        """Gives the channels that the board then has."""
        if self._profile:  # a second setup must not lose the values from before the first
            make_folder(self.backup.parent)
            job_files.forget(self.backup)  # it was read only to be added to
            check_output(self.backup, force=True)
            save_toml(Undo.of(self.identity.serial, {**self.old, **self._kept}), self.backup)
        try:
            changed = {name: value for name, value in self.new.items() if value != self.old[name]}
            firmware.write_variables(self._console, changed)
            self._console.reboot()
            channels = firmware.identify(self._console).channels
            if channels < self._channels:
                raise RunError(
                    f"after the reboot the board has {channels} receive channel(s), not "
                    f"{self._channels}: a Pluto needs revision C or D and firmware 0.39, and a "
                    "clone its maker's own steps"
                )
        except RunError as error:
            raise RunError(
                f"{str(error).rstrip('.')}. The old values are in {self.backup}; run this again, "
                "or restore them with --undo."
            ) from None
        return channels
