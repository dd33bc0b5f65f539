"""The options that commands share, each defined once. None leaves the library's default."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from calib.cli.groups import as_number, listed, pairs
from calib.errors import InputError

if TYPE_CHECKING:
    from calib.cases import CaseSeries


def text(metavar: str, help: str, *flags: str) -> Any:
    """Declare an option that takes a value."""
    return Option(*flags, metavar=metavar, help=help, show_default=False)


class Format(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


DEFAULT_MODEL = "quarantine"
_MODEL_HELP = "A built-in model (see `calib models`) or a .toml file."
Country = Annotated[
    str | None, Argument(help="A name or ISO code, or a region in --data.", show_default=False)
]
ModelArgument = Annotated[str | None, Argument(help=f"{_MODEL_HELP} Default: {DEFAULT_MODEL}.")]
ModelOption = Annotated[str, Option("--model", metavar="NAME_OR_FILE", help=_MODEL_HELP)]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", file_okay=False, help="Where to write. Default: under results/."),
]
FigureFormat = Annotated[Format, Option(help="Write figures in this format.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Jobs = Annotated[int | None, text("N", "Processes to use. Default: all cores.")]
Scheduler = Annotated[str | None, text("ADDRESS", "Run on this Dask cluster.")]
Last = Annotated[int | None, text("DAYS", "Fit only this many days up to the end.")]


@dataclass(frozen=True)
class Source:
    """Where the counts come from."""

    source: Annotated[str | None, text("who|owid", "Whom to download from. Default: who.")] = None
    data: Annotated[
        str | None, text("FILE", "Read a CSV, TSV, xlsx, zip or gzip file instead.")
    ] = None
    offline: Annotated[bool, Option("--offline", help="Use the cache or the built-in figures.")] = (
        False
    )
    refresh: Annotated[bool, Option("--refresh", help="Download even if the cache is fresh.")] = (
        False
    )

    def keywords(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in asdict(self).items()
            if value is not None and value is not False
        }


@dataclass(frozen=True)
class Data(Source):
    """Which series, and how to read it."""

    start: Annotated[str | None, text("DATE", "The first day, as YYYY-MM-DD.")] = None
    end: Annotated[str | None, text("DATE", "The last day, inclusive.")] = None
    population: Annotated[float | None, text("N", "The population. Default: the country's.")] = None
    date_column: Annotated[str | None, text("NAME", "The column of dates or day numbers.")] = None
    count_column: Annotated[str | None, text("NAME", "The column of cases.")] = None
    deaths_column: Annotated[str | None, text("NAME", "The column of deaths.")] = None
    region_column: Annotated[str | None, text("NAME", "The column that COUNTRY is found in.")] = (
        None
    )
    date_format: Annotated[str | None, text("FORMAT", "Such as %d/%m/%Y.")] = None
    counts: Annotated[
        str | None, text("new|cumulative|level", "What the counts are. Default: detected.")
    ] = None
    repeated: Annotated[str | None, text("sum|last", "What to do with a repeated date.")] = None
    decimal: Annotated[str | None, text("MARK", "The decimal mark: a point or a comma.")] = None
    encoding: Annotated[str | None, text("NAME", "The file's encoding, such as cp1252.")] = None
    sheet: Annotated[str | None, text("NAME", "The sheet of a workbook, or the file in a zip.")] = (
        None
    )

    def load(
        self, country: str | None, observe: str | None = None, last: int | None = None
    ) -> "CaseSeries":
        from calib.cases import load

        if last is not None and self.start is not None:
            raise InputError("Give a fixed --start or a trailing --last, not both.")
        implied: dict[str, Any] = {"counts": "level"} if observe else {}
        series = load(country, **implied | self.keywords())
        return series if last is None else series.last(last)


@dataclass(frozen=True)
class Dynamics:
    """Which equations, and how they are solved."""

    operator: Annotated[str | None, text("cf|abc|caputo|ode", "The derivative. Default: cf.")] = (
        None
    )
    alpha: Annotated[float | None, text("X", "The order. In a fit, this holds it fixed.")] = None
    set_: Annotated[
        list[str] | None,
        text("NAME=VALUE", "Set a parameter; in a fit, hold it. Repeatable.", "--set"),
    ] = None
    init: Annotated[
        list[str] | None,
        text("STATE=VALUE", "Set an initial state; in a fit, hold it. Repeatable."),
    ] = None
    scheme: Annotated[
        str | None, text("NAME", "ab4, trapezoid, published-ab2, -ab3, -ab4, or series.")
    ] = None
    step: Annotated[
        float | None, text("DAYS", "The solver's step. Default: chosen for accuracy.")
    ] = None
    initial: Annotated[
        str | None, text("continuous|jump", "How cf and abc start. Default: continuous.")
    ] = None
    normalisation: Annotated[
        str | None, text("one|gamma", "M(α) and B(α): 1, the default, or 1-α+α/Γ(α).")
    ] = None

    def keywords(self) -> dict[str, Any]:
        given = asdict(self)
        for key, field, flag, example in (
            ("parameters", "set_", "--set", "beta=0.8"),
            ("init", "init", "--init", "I=5"),
        ):
            texts = pairs(flag, given.pop(field), example)
            given[key] = {
                name: as_number(f"{flag} {name}", value) for name, value in texts.items()
            } or None
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Fitting(Dynamics):
    """How to fit."""

    loss: Annotated[
        str | None, text("nb|poisson|normal|cumulative", "The likelihood. Default: nb.")
    ] = None
    priors: Annotated[
        bool,
        Option(" /--no-priors", help="Fit without priors on the parameters.", show_default=False),
    ] = True
    prior: Annotated[
        list[str] | None, text("NAME=MEDIAN,LOG_SD", "Replace a prior. Repeatable.")
    ] = None
    estimate: Annotated[
        list[str] | None, text("NAME", "Also estimate this, such as reporting. Repeatable.")
    ] = None
    observe: Annotated[str | None, text("STATE", "Fit the data to this state's level.")] = None
    deaths: Annotated[bool, Option("--deaths", help="Fit deaths together with cases.")] = False
    transmission: Annotated[
        str | None,
        text(
            "auto|constant|varying",
            "Whether it changes in time. Default: auto; varying for forecasts.",
        ),
    ] = None
    change_point: Annotated[
        list[str] | None, text("DATE", "Let transmission step on this date. Repeatable.")
    ] = None
    weekday: Annotated[
        bool | None,
        Option(help="Fit weekday effects. Default: if the counts show them.", show_default=False),
    ] = None
    uncertainty: Annotated[
        str | None,
        text("profile|mcmc|quick", "How to find intervals. Default: profile; quick for forecasts."),
    ] = None
    mcmc_steps: Annotated[int | None, text("N", "Steps of each MCMC walker. Default: 8000.")] = None
    min_alpha: Annotated[float | None, text("X", "The least α to consider. Default: 0.5.")] = None
    starts: Annotated[int | None, text("N", "Starting points. Default: 16.")] = None
    max_iterations: Annotated[int | None, text("N", "The limit on each search. Default: 300.")] = (
        None
    )
    seed: Annotated[int | None, text("N", "The random seed. Default: 0.")] = None

    def keywords(self) -> dict[str, Any]:
        if self.mcmc_steps is not None and self.uncertainty != "mcmc":
            raise InputError("--mcmc-steps has no effect without --uncertainty mcmc.")
        given = super().keywords()
        prior = {}
        for name, value in pairs("--prior", self.prior, "gamma=0.4,0.2").items():
            prior[name] = [as_number(f"--prior {name}", part) for part in value.split(",")]
            if len(prior[name]) != 2:
                raise InputError(f"--prior takes a median and a log-sd, such as {name}=0.4,0.2.")
        dates = listed(given.pop("change_point", None))
        return given | {"prior": prior, "estimate": listed(self.estimate), "change_points": dates}
