"""The base of all validated settings."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from bench.util.errors import BenchError

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def validated(kind: type[Model], values: dict[str, Any], prefix: str) -> Model:
    """`prefix` goes before a bad setting's name in the error."""
    try:
        return kind(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise BenchError(f"{prefix}{first['loc'][0]} can't be {first['input']!r}: {first['msg']}.") from None
