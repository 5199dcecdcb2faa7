"""What the user can say about files that do not say it themselves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """`notes` collects what a reader assumed or passed over; it ends up in the recording."""

    parameter: str = "S21"
    unit: str | None = None
    variable: str | None = None
    frequency_hz: tuple[float, float] | None = None
    frequency_axis: int | None = None
    frequency_unit: str | None = None
    columns: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
