"""The TDD engine and the pins beside it, as IIO devices."""

from collections.abc import Callable, MutableMapping

from hil.config.boards import Span
from hil.sim.board import Board
from hil.sim.tdd import Tdd
from hil.sim.tree import Attribute, Channel, Device, fixed, number, setting, stored

_TICKS = Span(0, 2**32 - 1)
_RUNNING = 3  # the state is 0 when idle, and 1 when armed


def tdd_device(board: Board, engine: Tdd) -> Device:
    def latched(owner: object, name: str, scale: Callable[[], float] = lambda: 1) -> Attribute:
        """A register that ignores writes while the engine runs."""

        def write(value: float) -> None:
            if not engine.enabled:
                setattr(owner, name, round(_TICKS.nearest(value * scale())))

        return number(lambda: getattr(owner, name) / scale(), write, "{:.12g}")

    def timing(owner: object, name: str, prefix: str) -> dict[str, Attribute]:
        def ticks_per_ms() -> float:
            return board.chip.rate_hz * engine.ticks_per_sample / 1000

        return {
            f"{prefix}_raw": latched(owner, name),
            f"{prefix}_ms": latched(owner, name, ticks_per_ms),
        }

    channels = [
        Channel(
            f"channel{index}",
            True,
            {
                "enable": setting(output, "enable", Span(0, 1)),
                "polarity": latched(output, "polarity"),
                **timing(output, "on", "on"),
                **timing(output, "off", "off"),
            },
        )
        for index, output in enumerate(engine.outputs)
    ]
    attributes = {
        "enable": number(lambda: engine.enabled, lambda on: engine.enable(bool(on))),
        "state": Attribute(
            lambda: _RUNNING if engine.triggered and not engine.burst_count else int(engine.enabled)
        ),
        "burst_count": latched(engine, "burst_count"),
        **timing(engine, "frame_length", "frame_length"),
        **timing(engine, "startup_delay", "startup_delay"),
        "sync_soft": number(lambda: 0, lambda on: board.trigger() if on else None),
        "sync_external": setting(engine, "sync_external", Span(0, 1)),
        "sync_internal": stored("0"),
        "sync_reset": stored("0"),
    }
    return Device("adi-iio-fakedev", channels, attributes, label="iio-axi-tdd-0")


def pins_device(
    pins: MutableMapping[str, int], on_rise: Callable[[str], None] = lambda _: None
) -> Device:
    def pin(label: str) -> Attribute:
        def write(level: float) -> None:
            was = pins[label]
            pins[label] = int(bool(level))
            if level and not was:
                on_rise(label)

        return number(lambda: pins[label], write)

    channels = [
        Channel(f"voltage{index}", True, {"label": fixed(label), "raw": pin(label)})
        for index, label in enumerate(pins)
    ]
    return Device("one-bit-adc-dac", channels)
