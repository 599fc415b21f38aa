"""A Pluto's TDD engine: a frame counter whose three outputs start a ramp, RX and TX."""

from dataclasses import dataclass, field

RAMP, RX, TX = range(3)


@dataclass
class Output:
    enable: int = 0
    polarity: int = 0
    on: int = 0  # in ticks
    off: int = 0


@dataclass
class Tdd:
    ticks_per_sample: int
    outputs: list[Output] = field(default_factory=lambda: [Output(), Output(polarity=1), Output()])
    enabled: bool = False
    frame: int = 0
    startup_delay: int = 0
    burst_count: int = 0  # 0 never ends
    sync_external: int = 0
    triggered: bool = False

    def enable(self, enabled: bool) -> None:
        self.enabled, self.triggered = enabled, self.triggered and enabled

    def pulses(self, output: int) -> bool:
        """Whether the output marks each frame."""
        line = self.outputs[output]
        return bool(self.enabled and self.frame and line.enable and line.on != line.off)

    @property
    def frame_samples(self) -> int:
        return max(1, round(self.frame / self.ticks_per_sample))

    @property
    def n_frames(self) -> int | None:
        return self.burst_count or None

    def start_of(self, output: int) -> int:
        """Its sample in a block that the RX output started."""
        return (self.outputs[output].on - self.outputs[RX].on) // self.ticks_per_sample
