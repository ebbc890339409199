"""The building blocks of the study schema."""

from mohub.schema.quantities import (
    Amount,
    Carrier,
    Count,
    Efficiency,
    Factors,
    Fraction,
    Limit,
    Name,
    NonNegative,
    NonNegativeValue,
    Number,
    OrPlainList,
    Positive,
    Quantity,
    SeriesName,
    Share,
    Steps,
    Value,
    Year,
)
from mohub.schema.section import Problems, Section, key
from mohub.schema.times import Daily, Duration, Months, Span, Stamp, Total, Weekdays, Window, Windows, Zone

__all__ = [
    "Amount", "Carrier", "Count", "Daily", "Duration", "Efficiency", "Factors", "Fraction", "Limit", "Months", "Name",
    "NonNegative", "NonNegativeValue", "Number", "OrPlainList", "Positive", "Problems", "Quantity", "Section",
    "SeriesName", "Share", "Span", "Stamp", "Steps", "Total", "Value", "Weekdays", "Window", "Windows", "Year", "Zone",
    "key",
]  # fmt: skip
