"""The command line's flags, and what their values stand for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import stockflow as sf
from stockflow.errors import StockflowError, require, suggest

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A TOML, XMILE or SBML file, or a bundled name.")
]
Runs = Annotated[float | None, Option(metavar="N", help="The number of runs.")]
Seed = Annotated[
    int | None, Option(help="The random seed. One is drawn and shown if none is given.")
]
Step = Annotated[float | None, Option(help="The time step.")]
Until = Annotated[float | None, Option(help="The time at which runs end.")]
Start = Annotated[float | None, Option(help="The time at which runs start.")]
MethodName = Annotated[str | None, Option(help="poisson, exact, micro, deterministic, rk4, …")]
StopWhen = Annotated[str | None, Option(help="A condition that ends a run; 'False' for none.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial value."),
]
MethodOptions = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="A method's option.")
]
Whole = Annotated[
    list[str] | None,
    Option(metavar="STOCK", help="Make a stock, or 'all', count individuals, with noise."),
]
Workers = Annotated[int | None, Option(help="Threads to use. All cores by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "--out",
        "--plot",
        metavar="FILE",
        help="Write a plot (.png, .svg, .pdf) or data. Repeatable.",
    ),
]
Outcomes = Annotated[
    list[str] | None, Option("--outcome", metavar="NAME=EXPRESSION", help="Add an outcome.")
]

_PICTURES = (".png", ".svg", ".pdf")
_SETTINGS = ("runs", "seed", "dt", "until", "start", "method", "stop_when", "save_every", "workers")


def open_model(
    name: str,
    whole: list[str] | None,
    changes: list[str] | None = None,
    outcomes: list[str] | None = None,
) -> Any:
    from stockflow.formats import bundled
    from stockflow.model.graph import put_outcomes_first, with_values

    if Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1:
        graph = sf.load(name)
    elif bundled.canonical(name) in bundled.names():
        graph = sf.example(name)
    else:
        raise StockflowError(
            f"'{name}' is no file or bundled model. {suggest(name, bundled.names())}"
        )
    values = {key: value_of(text) for key, text in pairs("--set", changes).items()}
    known = [
        *graph.graph["params"],
        *(key for key, start in graph.nodes(data="initial") if start is not None),
    ]
    for key in (key for key in values if key not in known):
        flag = f"Use --{key.replace('_', '-')}." if key in _SETTINGS else suggest(key, known)
        raise StockflowError(f"--set: '{key}' is no parameter or stock. {flag}")
    graph = with_values(graph, values)
    if whole:
        from stockflow.model.whole import make_whole

        graph = make_whole(graph, True if whole == ["all"] and "all" not in graph else whole)
    put_outcomes_first(graph, pairs("--outcome", outcomes))
    return graph


def run_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    settings = {key: arguments[key] for key in _SETTINGS if arguments.get(key) is not None}
    if settings.get("stop_when", "").lower() == "false":
        settings["stop_when"] = False
    if options := pairs("--option", arguments.get("options")):
        settings["options"] = {key: value_of(text) for key, text in options.items()}
    return settings


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    parts = [item.partition("=") for item in items or ()]
    for name, sign, value in parts:
        if not sign or value.startswith("="):
            form = "NAME=LOW:HIGH" if flag == "--param" else "NAME=VALUE"
            raise StockflowError(f"{flag} takes {form}, not '{name}{sign}{value}'.")
        if re.search(r",\s*\w+=(?!=)", value):
            raise StockflowError(f"{flag} takes one NAME=VALUE. Repeat it for each.")
    return {name.strip(): value.strip() for name, _, value in parts}


def value_of(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def range_of(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise StockflowError(f"--param takes a range, as in {name}=0.1:5, not '{text}'.") from None
    return low, high


def outputs(
    paths: list[Path] | None, *others: str, pictures: bool = True
) -> tuple[list[Path], list[Path]]:
    """The pictures and the other files to write, checked before any long work."""
    allowed = (*_PICTURES * pictures, *others)
    for path in paths or ():
        if path.suffix.lower() not in allowed:
            raise StockflowError(
                f"Cannot write '{path}'. End its name with one of {', '.join(allowed)}."
            )
        if not path.expanduser().parent.is_dir():
            raise StockflowError(
                f"Cannot write '{path}': its folder does not exist. Create it first."
            )
    drawn = [path for path in paths or () if path.suffix.lower() in _PICTURES]
    return drawn, [path for path in paths or () if path not in drawn]


def unused(stem: str, suffix: str) -> Path:
    """A name that the user did not choose must not replace a file of theirs."""
    path, number = Path(stem + suffix), 1
    while path.exists():
        number += 1
        path = Path(f"{stem}-{number}{suffix}")
    return path


def save_pictures(ax: Any, paths: list[Path]) -> None:
    from stockflow.display.style import save_figure

    for path in paths:
        save_figure(ax.figure, path)


def report_written(paths: list[Path] | None, *said: object) -> None:
    """Commands speak last, so that a closed pipe cannot cost a file."""
    if said:
        print(*filter(None, map(str, said)), sep="\n\n")
    for path in paths or ():
        print(f"Wrote {path}")


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client = require("distributed", "dask").Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StockflowError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one with: dask scheduler"
        ) from None
    with client:
        yield client
