"""Let commands share a group of options by naming its dataclass as a parameter."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any, get_args, get_origin

from calib.errors import InputError


@dataclass(frozen=True)
class Without:
    """Marks a group whose named options a command does not offer."""

    names: tuple[str, ...]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` with each dataclass parameter spread into that class's fields."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        kind, left_out = parameter.annotation, ()
        if get_origin(kind) is Annotated and isinstance(get_args(kind)[1], Without):
            kind, left_out = get_args(kind)[0], get_args(kind)[1].names
        if isinstance(kind, type) and is_dataclass(kind):
            groups[parameter.name] = kind
            flat += [
                p for p in inspect.signature(kind).parameters.values() if p.name not in left_out
            ]
        else:
            flat.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: kind(**{f.name: given.pop(f.name) for f in fields(kind) if f.name in given})
            for name, kind in groups.items()
        }
        command(**built, **given)

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    vars(run)["__signature__"] = signature
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def pairs(flag: str, items: list[str] | None, example: str) -> dict[str, str]:
    """Split the values of a repeatable NAME=VALUE option."""
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f'{flag} takes NAME=VALUE, such as {example}, not "{item}".')
        if name in found:
            raise InputError(f"{flag} gives {name} twice.")
        found[name] = value
    return found


def as_number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'{flag} needs a number, not "{text}".') from None


def listed(items: list[str] | None) -> list[str]:
    """Flatten an option that may be repeated or separated by commas."""
    return [part.strip() for item in items or () for part in item.split(",") if part.strip()]
