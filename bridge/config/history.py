"""The `history` section."""

from bridge.config.fields import ByteSize, Duration, Section


class HistoryConfig(Section):
    enabled: bool = True
    retention: Duration = 7 * 86400.0
    max_size: ByteSize = 500_000_000
