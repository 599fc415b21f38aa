"""A Pluto's TDD engine, which starts TX, RX and a Phaser's ramps on one clock edge."""

from collections.abc import Collection

from hil.config.profile import Profile
from hil.radio import libiio
from hil.radio.connection import Connection

RAMP, RX, TX = range(3)
_LABEL = "iio-axi-tdd-0"
_PULSE_TICKS = 10


class Tdd:
    def __init__(self, connection: Connection) -> None:
        self._doing = connection.doing
        kind = libiio.load()[1].tddn
        # pyadi-iio would share one list of channels among all connections.
        self._engine = connection.wrap(type("Engine", (kind,), {"channel": []}))
        self._idle_tx_polarity: bool | None = None

    @classmethod
    def of(cls, connection: Connection) -> "Tdd | None":
        return cls(connection) if connection.context.find_device(_LABEL) else None

    def start(self, profile: Profile, outputs: Collection[int]) -> None:
        """Arm it to mark each PRT on these outputs. Timing is ignored unless it is disabled."""
        engine, period = self._engine, profile.period_samples
        with self._doing("set up the TDD engine"):
            engine.enable = False
            self._idle_tx_polarity = engine.channel[TX].polarity
            engine.startup_delay_raw = 0
            # Milliseconds may round to the wrong tick, but they tell how many a sample has.
            engine.frame_length_ms = round(1000 * period / profile.radio.sample_rate_hz, 6)
            engine.frame_length_raw = period * max(1, round(engine.frame_length_raw / period))
            engine.burst_count = 0 if profile.radio.stream else profile.waveform.pulses
            for index, channel in enumerate(engine.channel):
                channel.enable = index in outputs
                if index in outputs:
                    channel.polarity, channel.on_raw, channel.off_raw = False, 0, _PULSE_TICKS
            engine.sync_external = True
            engine.enable = True

    def trigger(self) -> None:
        with self._doing("trigger a burst"):
            self._engine.sync_soft = True

    def stop(self) -> None:
        """Let both streams run freely again."""
        engine = self._engine
        with self._doing("stop the TDD engine"):
            if not engine.enable:
                return
            engine.enable = False
            for channel in engine.channel:
                channel.enable = False
            engine.channel[RX].polarity = True
            engine.channel[TX].polarity = bool(self._idle_tx_polarity)
            engine.enable = True  # the outputs take their idle levels only now
            engine.enable = False
