"""The keys and types of a model file. What they must mean together is in `checks`."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from calib.models import expressions

FORMAT = 1
MAX_STATES = 40
MAX_PARAMETERS = 100
MAX_FLOWS = 200
MAX_DEFINITIONS = 50


def _arithmetic(value: Any) -> Any:
    """Let a number be written as arithmetic on numbers, such as "1 / 5.2"."""
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if not isinstance(value, str):
        return value
    if expressions.names(value):
        raise ValueError("it must be a number. Put expressions with names under [definitions]")
    return expressions.evaluate(value, {})


def _estimate(value: Any) -> Any:
    if not isinstance(value, bool) and value != "deaths":
        raise ValueError('it must be true, false or "deaths"')
    return value


Number = Annotated[float, BeforeValidator(_arithmetic), Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class PriorTable(_Table):
    median: Positive
    log_sd: Positive
    source: str = ""


class QuantityTable(_Table):
    value: Number
    bounds: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    prior: PriorTable | None = None
    estimate: Annotated[bool | Literal["deaths"], BeforeValidator(_estimate)] | None = None
    description: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_value(cls, content: Any) -> Any:
        return content if isinstance(content, dict) else {"value": content}


class FlowTable(_Table):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str
    infection: bool = False
    counts: Literal["cases", "deaths"] | None = None


class ModelFile(_Table):
    format: int = FORMAT
    name: str = Field(min_length=1, max_length=80)
    description: str = ""
    states: list[str] = Field(min_length=1, max_length=MAX_STATES)
    infected: list[str] = []
    environment: list[str] = []
    unit: Positive = 1.0
    parameters: dict[str, QuantityTable] = Field({}, max_length=MAX_PARAMETERS)
    definitions: dict[str, str] = Field({}, max_length=MAX_DEFINITIONS)
    initial: dict[str, QuantityTable]
    flows: list[FlowTable] = Field(min_length=1, max_length=MAX_FLOWS)
