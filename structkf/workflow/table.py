"""What all tables of the case file share: strict keys, paths, and errors in the user's terms."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from structkf.errors import InputError, suggest


def _beside_case(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"must be a file's path in quotes, not {value!r}.")
    return Path(info.context or ".") / value


def _physical(value: float) -> float:
    """Powers and products of numbers beyond this range overflow."""
    if not 1e-40 <= value <= 1e40:
        raise ValueError(f"must lie between 1e-40 and 1e40, but it is {value:g}. Check its unit.")
    return value


def _share(value: float) -> float:
    if value >= 1:
        raise ValueError(
            f"is a share, and must be below 1. For {value:g} %, write {value / 100:g}."
        )
    return value


File: TypeAlias = Annotated[Path, BeforeValidator(_beside_case)]
Positive: TypeAlias = Annotated[float, Field(gt=0), AfterValidator(_physical)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0)]
Share: TypeAlias = Annotated[NonNegative, AfterValidator(_share)]
Count: TypeAlias = Annotated[int, Field(gt=0)]
Seed: TypeAlias = Annotated[int, Field(ge=0)]
Point: TypeAlias = list[float] | float

# Marks a key that the first release lacked. Unless it is given it stays out of a table's dump, by
# which a batch knows the results that it has already.
LATER = object()


class Table(BaseModel):
    """One TOML table. A key that it does not know is refused with a suggestion."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _checked(cls, data: Any) -> Any:
        return cls._arranged(data) if isinstance(data, dict) else data

    @model_serializer(mode="wrap")
    def _dumped(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        later = {key for key, field in fields.items() if LATER in field.metadata}
        return {
            key: value
            for key, value in dump(self).items()
            if key not in later - self.model_fields_set
        }

    @classmethod
    def _arranged(cls, data: dict[str, Any]) -> dict[str, Any]:
        cls._require_known(data, cls.model_fields)
        return data

    @staticmethod
    def _require_known(keys: Iterable[str], known: Collection[str]) -> None:
        for key in keys:
            if key not in known:
                raise ValueError(f'has no key "{key}". {suggest(key, sorted(known))}')

    def given(self, *, but: tuple[str, ...] = ()) -> dict[str, Any]:
        """The keys that have a value, ready to be keyword arguments."""
        return {key: value for key, value in self if value is not None and key not in but}


T = TypeVar("T", bound=Table)


def validated(table: type[T], data: Mapping[str, Any], path: Path) -> T:
    """``data`` as a ``table``, with files taken relative to the case file at ``path``."""
    try:
        return table.model_validate(data, context=path.parent)
    except ValidationError as error:
        # Of a union's branches, the one that got furthest is the one that was meant.
        faults = error.errors()
        where = _where(faults[0]["loc"], data)[:1]
        rivals = [fault for fault in faults if _where(fault["loc"], data)[:1] == where]
        fault = max(rivals, key=lambda f: (len(_where(f["loc"], data)), "type" not in f["type"]))
        raise InputError(f"{path.name}: {_sentence(fault, data)}") from None


def _where(location: tuple[str | int, ...], data: Any) -> list[str | int]:
    """The steps of a location that are in the file, without the names of union branches."""
    steps = []
    for step in location:
        if (isinstance(data, dict) and step in data) or (
            isinstance(data, list) and isinstance(step, int)
        ):
            steps.append(step)
            data = data[step]  # type: ignore[index]
    return steps


def _title(steps: list[str | int], data: Any) -> str:
    """Such as ``[structure] thickness`` or ``[[sensors]] "a3" at``."""
    keys: list[str] = []
    title = "The case"
    for step in steps:
        data = data[step]
        if isinstance(step, int):
            name = data.get("name") if isinstance(data, dict) else None
            entry = f'"{name}"' if isinstance(name, str) else f"entry {step + 1}"
            title = (
                f"[[{'.'.join(keys)}]] {entry}" if isinstance(data, dict) else f"{title} {entry}"
            )
        else:
            keys.append(step)
            title = f"[{step}]" if len(keys) == 1 else f"{title} {step}"
    return title


_WANTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "greater_than": "positive",
    "greater_than_equal": "zero or positive",
}


def _sentence(fault: Any, data: Any) -> str:
    title, kind = _title(_where(fault["loc"], data), data), fault["type"]
    context, value = fault.get("ctx", {}), fault["input"]
    if kind == "missing":
        return f'{title} needs the key "{fault["loc"][-1]}".'
    if kind == "value_error":
        return f"{title} {context['error']}"
    if kind == "union_tag_not_found":
        return f"{title} needs the key {context['discriminator']}.".replace("'", '"')
    if kind in ("union_tag_invalid", "literal_error"):
        word = str(context.get("tag", value))
        choices = context.get("expected_tags", context.get("expected")).split("'")[1::2]
        key = context.get("discriminator", "").strip("'")
        return f'{f"{title} {key}".rstrip()} cannot be "{word}". {suggest(word, choices)}'
    if kind in ("too_short", "too_long"):
        bound = "at least" if kind == "too_short" else "at most"
        count = context.get("min_length", context.get("max_length"))
        return f"{title} needs {bound} {count} entries, but has {len(value)}."
    wanted = _WANTED.get(kind, fault["msg"].removeprefix("Input should be "))
    if kind == "list_type" and isinstance(value, dict):
        wanted += " (a list of tables is written [[like_this]])"
    shown = f'"{value[:60]}"' if isinstance(value, str) else str(value)[:60]
    return f"{title} must be {wanted}, but it is {shown}."
