"""Numbers, series and shares as a study writes them."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema
from pydantic_core import core_schema

from mohub.errors import quoted, suggestion
from mohub.limits import LARGEST_NUMBER


@dataclass(frozen=True)
class SeriesName:
    """A key's value that refers to a time series by its name under `series`."""

    name: str


@dataclass(frozen=True)
class Steps:
    """A key's value that is written as a list, with a number in the key's own unit for each time step."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class Share:
    """A key's value that is written as a percentage of a component's capacity or maximum.

    Attributes:
        fraction: The share as a fraction, so that `20%` is 0.2.
    """

    fraction: float


@dataclass(frozen=True)
class Quantity:
    """What a numeric key accepts. As in `Annotated[Any, Quantity(0, 1)]`, it validates the key and describes it.

    Attributes:
        above_low: Whether the lower bound itself is excluded.
        below_high: Whether the upper bound itself is excluded.
        series: Whether the value may vary in time, as a list or the name of a series.
        share: Whether the value may be a percentage, which becomes a `Share`.
        whole: Whether the value must be an integer.
        endless: Whether the value may be unbounded, written as `.inf`.
        words: Words that are accepted in place of a number, such as `cyclic`.
    """

    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    below_high: bool = False
    series: bool = False
    share: bool = False
    whole: bool = False
    endless: bool = False
    words: tuple[str, ...] = ()

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> Any:
        return core_schema.with_info_plain_validator_function(self._parse)

    def __get_pydantic_json_schema__(self, _schema: Any, _handler: Any) -> dict[str, Any]:
        number: dict[str, Any] = {"type": "integer" if self.whole else "number"}
        if math.isfinite(self.low):
            number["exclusiveMinimum" if self.above_low else "minimum"] = self.low
        if math.isfinite(self.high):
            number["exclusiveMaximum" if self.below_high else "maximum"] = self.high
        forms = [number]
        forms += [{"type": "array", "items": number}, {"type": "string"}] * self.series
        forms += [{"type": "string", "pattern": "%$"}] * self.share + [{"enum": list(self.words)}] * bool(self.words)
        return ({"anyOf": forms} if len(forms) > 1 else number) | {"x-accepts": self.accepts}

    @property
    def accepts(self) -> str:
        """The accepted forms in words, for messages and for the reference."""
        forms = ["a whole number" if self.whole else "a number"]
        forms += ["a list", "the name of a series"] * self.series + ['a share such as "20%"'] * self.share
        forms += [f"'{word}'" for word in self.words]
        return " or ".join(filter(None, [", ".join(forms[:-1]), forms[-1]]))

    def breach(self, lowest: float, highest: float) -> str | None:
        """The bound that a range of values breaks, if any, in words such as "must be at least 0, not -1"."""
        if lowest < self.low or (self.above_low and lowest == self.low):
            return f"must be {'above' if self.above_low else 'at least'} {self.low:g}, not {lowest:g}"
        if highest > self.high or (self.below_high and highest == self.high):
            return f"must be {'below' if self.below_high else 'at most'} {self.high:g}, not {highest:g}"
        if max(-lowest, highest) > LARGEST_NUMBER and not (self.endless and highest == math.inf):
            return f"must be a finite number within ±{LARGEST_NUMBER:g}"
        return None

    def _parse(self, value: Any, info: Any) -> Any:
        if isinstance(value, str):
            return self._text(value, (info.context or {}).get("series"))
        if self.series and hasattr(value, "__len__") and not isinstance(value, dict):
            return Steps(tuple(self._number(entry) for entry in getattr(value, "values", value)))
        return self._number(value)

    def _text(self, text: str, series: Any) -> Any:
        if text in self.words:
            return text
        if self.share and (match := re.fullmatch(r"\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*%\s*", text)):
            return Share(float(match[1]) / 100)
        if self.series and (series is None or text in series):
            return SeriesName(text)
        if re.fullmatch(r"[-+]?\d[\d,.]*\s*%?", text):
            raise ValueError(f"must be {self.accepts}, not {quoted(text)}. Write a plain number such as 0.25.")
        if self.series:
            raise ValueError(f"names the series {quoted(text)}, which does not exist. {suggestion(text, series)}")
        raise ValueError(f"must be {self.accepts}, not {quoted(text)}.")

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
            raise ValueError(f"must be {self.accepts}, not {quoted(value)}.")
        given: Any = value
        number = float(given) if abs(given) < 1e300 else -math.inf if given < 0 else math.inf
        if breach := self.breach(number, number):
            raise ValueError(breach + ".")
        if self.whole and not number.is_integer():
            raise ValueError(f"must be a whole number, not {number:g}.")
        return int(number) if self.whole else number


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f"must be a name, not {quoted(value)}.")
    if len(str(value)) > 200 or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", str(value)):
        raise ValueError("must be a name of at most 200 characters, on one line.")
    return str(value)


def _carrier(value: Any, info: Any) -> str:
    name, carriers = _name(value), (info.context or {}).get("carriers")
    if carriers is not None and name not in carriers:
        raise ValueError(
            f"names the carrier {quoted(name)}, which is not under 'carriers'. {suggestion(name, carriers)}"
        )
    return name


_TEXT = WithJsonSchema({"type": ["string", "integer"], "x-accepts": "a name"})
Name = Annotated[str, PlainValidator(_name), _TEXT]
"""A name on one line. A whole number is read as text."""
Carrier = Annotated[str, PlainValidator(_carrier), _TEXT]
"""The name of one of the study's `carriers`."""

# These are typed `Any` because binding a component to its data puts labelled arrays in their place.
Number = Annotated[Any, Quantity()]
"""Any finite number."""
NonNegative = Annotated[Any, Quantity(0)]
"""A number of at least 0."""
Positive = Annotated[Any, Quantity(0, above_low=True)]
"""A number above 0."""
Fraction = Annotated[Any, Quantity(0, 1)]
"""A number from 0 to 1."""
Count = Annotated[Any, Quantity(0, whole=True)]
"""A whole number of at least 0."""
Amount = Annotated[Any, Quantity(0, share=True)]
"""A number of at least 0, or a percentage, which becomes a `Share`."""
Limit = Annotated[Any, Quantity(0, series=True, endless=True)]
"""A `NonNegativeValue` that may also be unbounded, written as `.inf`."""
Value = Annotated[Any, Quantity(series=True)]
"""A number, a list with one for each step, or the name of a series."""
NonNegativeValue = Annotated[Any, Quantity(0, series=True)]
"""A `Value` of at least 0."""
Efficiency = Annotated[Any, Quantity(0, above_low=True, series=True)]
"""A `Value` above 0."""
Factors = dict[Name, Value]
"""A `Value` for each of some names, such as an emission factor for each pollutant."""
Year = Annotated[Any, Quantity(1900, 2300, whole=True)]


class OrPlainList:
    """Marks a mapping that may be written as a list of its names. Each then has the weight 1, unless its section's
    `expand` has already given it another value.
    """

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        def as_mapping(given: Any) -> Any:
            is_plain = isinstance(given, list) and all(isinstance(name, str) for name in given)
            return dict.fromkeys(given, 1) if is_plain else given

        return core_schema.no_info_before_validator_function(as_mapping, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {"anyOf": [handler(schema), {"type": "array", "items": {"type": "string"}, "x-accepts": "a list"}]}
