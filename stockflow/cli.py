"""The command line: arguments in, library calls out. Heavy imports wait until a command runs."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import stockflow as sf
from stockflow.errors import StockflowError, StockflowWarning, require, suggest

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Stochastic stock-and-flow models. MODEL is a file, or a name from `stockflow examples`.",
)

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A TOML, XMILE or SBML file, or a bundled name.")
]
Runs = Annotated[int | None, Option(help="The number of runs.")]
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


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"stockflow {sf.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    model: ModelName,
    runs: Runs = None,
    seed: Seed = None,
    dt: Step = None,
    until: Until = None,
    start: Start = None,
    method: MethodName = None,
    noise: Annotated[bool | None, Option(help="--no-noise runs the embedded model.")] = None,
    stop_when: StopWhen = None,
    record: Annotated[
        str | None, Option(help="paths, summary or final. By default, what --out needs.")
    ] = None,
    save_every: Annotated[float | None, Option(help="The time between saved values.")] = None,
    changes: Changes = None,
    outcomes: Outcomes = None,
    options: MethodOptions = None,
    whole: Whole = None,
    out: Outputs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a model and summarise its outcomes. Data goes to .csv or .nc."""
    from stockflow.display import tables
    from stockflow.results.embedded import reference

    settings, graph = _settings(locals()), _open(model, whole, changes, outcomes)
    pictures, data = _outputs(out, ".csv", ".nc")
    own = graph.graph["settings"]
    many = (runs or own.get("runs", 1)) > 200
    needed = "paths" if data or (pictures and not many) else "summary" if pictures else "final"
    with _cluster(scheduler) as executor:
        record = record or own.get("record", needed)
        result = sf.simulate(graph, **settings, noise=noise, record=record, executor=executor)
    beside = reference(result, None, "final")
    print(tables.heading(result), tables.aligned(tables.summary_rows(result, beside)), sep="\n\n")
    if note := tables.never_stops(beside):
        print(f"\n{note}")
    for path in data:
        result.save(path)
    if pictures:
        from stockflow.display.plots import plot_overview

        _save_pictures(plot_overview(result), pictures)
    _report_written(out)


@app.command()
def compare(
    model: ModelName,
    other: Annotated[str | None, Argument(help="A second model, for the second method.")] = None,
    methods: Annotated[str, Option(metavar="A,B", help="The two methods.")] = "micro,poisson",
    runs: Runs = None,
    seed: Seed = None,
    dt: Step = None,
    until: Until = None,
    start: Start = None,
    stop_when: StopWhen = None,
    tolerance: Annotated[float, Option(help="The distance that counts as a difference.")] = 0.05,
    changes: Changes = None,
    outcomes: Outcomes = None,
    options: MethodOptions = None,
    whole: Whole = None,
    out: Outputs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check the micro-model against the macro-model, or any two methods or models.

    With no --out, the figures go to MODEL-comparison.png. The table can go to .csv.
    """
    settings = _settings(locals())
    graphs = [_open(name, whole, changes, outcomes) for name in (model, other) if name]
    out = out or [_unused(f"{Path(model).stem}-comparison", ".png")]
    pictures, data = _outputs(out, ".csv")
    with _cluster(scheduler) as executor:
        pair = [name.strip() for name in methods.split(",")]
        settings |= {"executor": executor, "record": "summary" if pictures else "final"}
        comparison = sf.compare(*graphs, methods=pair, tolerance=tolerance, **settings)
    print(comparison)
    for path in data:
        from stockflow.results.storage import write_table

        write_table(comparison.table.reset_index(), path)
    if pictures:
        _save_pictures(comparison.plot(), pictures)
    _report_written(out)


@app.command()
def check(
    model: ModelName,
    runs: Runs = None,
    seed: Seed = None,
    dt: Step = None,
    until: Until = None,
    start: Start = None,
    method: MethodName = None,
    stop_when: StopWhen = None,
    changes: Changes = None,
    options: MethodOptions = None,
    whole: Whole = None,
    workers: Workers = None,
) -> None:
    """Validate a model, and see whether its time step is short enough."""
    settings, graph = _settings(locals()), _open(model, whole, changes)
    own = sf.METHODS.get(graph.graph["settings"].get("method", "poisson"))
    if method is None and own and not own.stepped:
        settings["method"] = "poisson"
    found = sf.check_step(graph, **settings)
    print(f"{graph.name} is a valid model.\n\n{found}")


@app.command()
def draw(
    model: ModelName,
    out: Outputs = None,
    sub_stages: Annotated[bool, Option("--sub-stages", help="Show delays' sub-stages.")] = False,
    layout: Annotated[
        str, Option(help="'stored' positions if there are any, or 'auto'.")
    ] = "stored",
    equations: Annotated[
        str | None, Option(metavar="text|latex", help="Print the equations instead.")
    ] = None,
    whole: Whole = None,
) -> None:
    """Draw the stock-and-flow diagram. With no --out, it goes to MODEL.svg."""
    graph = _open(model, whole)
    if equations:
        print(sf.equations(graph, format=equations))
        if not out:
            return
    pictures, _ = _outputs(out or [_unused(Path(model).stem, ".svg")])
    for path in pictures:
        sf.draw(graph, path, sub_stages=sub_stages, layout=layout)
    _report_written(pictures)


@app.command()
def report(
    model: ModelName,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page. MODEL.html by default.")
    ] = None,
    runs: Runs = None,
    seed: Seed = None,
    dt: Step = None,
    until: Until = None,
    start: Start = None,
    method: MethodName = None,
    stop_when: StopWhen = None,
    changes: Changes = None,
    whole: Whole = None,
    workers: Workers = None,
) -> None:
    """Write one self-contained page: diagram, equations, results and consistency check."""
    settings, graph = _settings(locals()), _open(model, whole, changes)
    _, (path,) = _outputs(
        [out or _unused(Path(model).stem, ".html")], ".html", ".htm", pictures=False
    )
    sf.report(graph, path, **settings)
    _report_written([path])


@app.command()
def explore(
    model: ModelName,
    port: Annotated[int, Option(min=0, max=65535, help="The port on this machine; 0 for any.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    seed: Seed = None,
    dt: Step = None,
    until: Until = None,
    changes: Changes = None,
    whole: Whole = None,
) -> None:
    """Serve a page with sliders for the model, on this machine only."""
    settings, graph = _settings(locals()), _open(model, whole, changes)
    from stockflow.display.explorer import serve

    serve(graph, port=port, browser=browser, **settings)


@app.command()
def fit(
    model: ModelName,
    data: Annotated[Path, Argument(help="A CSV, TSV or xlsx file.")],
    params: Annotated[
        list[str],
        Option("--param", metavar="NAME=LOW:HIGH", help="A parameter or initial value to fit."),
    ],
    observe: Annotated[
        list[str] | None, Option(metavar="COLUMN=EXPRESSION", help="What a column measures.")
    ] = None,
    loss: Annotated[str, Option(help="squares, poisson or negative-binomial.")] = "squares",
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="The time column, if not the first.")
    ] = None,
    refits: Annotated[int | None, Option(help="Stochastic refits behind the intervals.")] = None,
    read: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE", help="How to read the data, as in decimal=, or dayfirst=true."
        ),
    ] = None,
    seed: Seed = None,
    dt: Step = None,
    start: Start = None,
    changes: Changes = None,
    whole: Whole = None,
    out: Outputs = None,
    workers: Workers = None,
) -> None:
    """Fit parameters and initial values to data. The fitted model can go to .toml."""
    settings, graph = _settings(locals()), _open(model, whole, changes)
    pictures, models = _outputs(out, ".toml")
    ranges = {name: _range(name, text) for name, text in _pairs("--param", params).items()}
    reading = {name: _value(text) for name, text in _pairs("--read", read).items()}
    settings |= {} if refits is None else {"refits": refits}
    observed = _pairs("--observe", observe) or None
    found = sf.fit(graph, data, ranges, observed, loss=loss, time=time, read=reading, **settings)
    print(found)
    for path in models:
        sf.save(found.model, path)
    if pictures:
        _save_pictures(found.plot(), pictures)
    _report_written(out)


@app.command()
def convert(
    model: ModelName,
    target: Annotated[Path | None, Argument(help="A .toml, .xmile or .stmx file to write.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same, as an option.")] = None,
    changes: Changes = None,
    whole: Whole = None,
) -> None:
    """Write a model in another format."""
    paths = [path for path in (target, out) if path]
    if not paths:
        raise StockflowError("Name the file to write, as in: stockflow convert in.stmx out.toml")
    for path in paths:
        sf.save(_open(model, whole, changes), path)
    _report_written(paths)


@app.command()
def examples(name: Annotated[str | None, Argument(help="Print this model's file.")] = None) -> None:
    """List the bundled models, or print one to start your own from."""
    from stockflow.formats import bundled

    if name:
        print(bundled.text(name), end="")
    for key in () if name else bundled.names():
        print(f"{key:15} {bundled.example(key).graph['description']}")


def _open(
    name: str,
    whole: list[str] | None,
    changes: list[str] | None = None,
    outcomes: list[str] | None = None,
) -> Any:
    from stockflow.formats import bundled
    from stockflow.model.graph import changed

    if Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1:
        graph = sf.load(name)
    elif bundled.canonical(name) in bundled.names():
        graph = sf.example(name)
    else:
        raise StockflowError(
            f"'{name}' is no file or bundled model. {suggest(name, bundled.names())}"
        )
    values = {key: _value(text) for key, text in _pairs("--set", changes).items()}
    initial = {key: values.pop(key) for key in list(values) if key in graph}
    graph = changed(graph, values, initial)
    if whole:
        from stockflow.model.whole import make_whole

        graph = make_whole(graph, True if whole == ["all"] and "all" not in graph else whole)
    graph.graph["outcomes"] = (
        _pairs("--outcome", outcomes) | graph.graph.get("outcomes", {}) | _pairs("", outcomes)
    )
    return graph


def _settings(arguments: dict[str, Any]) -> dict[str, Any]:
    settings = {key: arguments[key] for key in _SETTINGS if arguments.get(key) is not None}
    if settings.get("stop_when", "").lower() == "false":
        settings["stop_when"] = False
    if options := _pairs("--option", arguments.get("options")):
        settings["options"] = {key: _value(text) for key, text in options.items()}
    return settings


def _pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    pairs = [item.partition("=") for item in items or ()]
    for name, sign, _ in pairs:
        if not sign:
            raise StockflowError(f"{flag} takes NAME=VALUE, but '{name}' has no '='.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def _range(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise StockflowError(f"--param takes a range, as in {name}=0.1:5, not '{text}'.") from None
    return low, high


def _outputs(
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


def _unused(stem: str, suffix: str) -> Path:
    """A name that the user did not choose must not replace a file of theirs."""
    path, number = Path(stem + suffix), 1
    while path.exists():
        number += 1
        path = Path(f"{stem}-{number}{suffix}")
    return path


def _save_pictures(ax: Any, paths: list[Path]) -> None:
    from stockflow.display.style import save_figure

    for path in paths:
        save_figure(ax.figure, path)


def _report_written(paths: list[Path] | None) -> None:
    for path in paths or ():
        print(f"Wrote {path}")


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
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


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):  # a legacy console must not choke on β or –
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **more: (  # type: ignore[assignment]
        f"Warning: {message}\n"
        if issubclass(category, StockflowWarning)
        else usual(message, category, *rest, **more)
    )
    try:
        app()
    except StockflowError as error:
        sys.exit(f"Error: {error}")
