"""The command line: arguments in, library calls out. Heavy imports wait until a command runs."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import stockflow as sf
from stockflow import arguments as args
from stockflow.errors import StockflowError, StockflowWarning

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Stochastic stock-and-flow models. MODEL is a file, or a name from `stockflow examples`.",
)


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
    model: args.ModelName,
    runs: args.Runs = None,
    seed: args.Seed = None,
    dt: args.Step = None,
    until: args.Until = None,
    start: args.Start = None,
    method: args.MethodName = None,
    noise: Annotated[bool | None, Option(help="--no-noise runs the embedded model.")] = None,
    stop_when: args.StopWhen = None,
    record: Annotated[
        str | None, Option(help="paths, summary or final. By default, what --out needs.")
    ] = None,
    save_every: Annotated[float | None, Option(help="The time between saved values.")] = None,
    variables: Annotated[
        list[str] | None, Option("--variable", metavar="NAME", help="Record and plot only these.")
    ] = None,
    changes: args.Changes = None,
    outcomes: args.Outcomes = None,
    options: args.MethodOptions = None,
    whole: args.Whole = None,
    out: args.Outputs = None,
    workers: args.Workers = None,
    scheduler: args.Scheduler = None,
) -> None:
    """Simulate a model and summarise its outcomes. Data goes to .csv or .nc."""
    from stockflow.display import tables
    from stockflow.results.embedded import reference

    settings, graph = args.run_settings(locals()), args.open_model(model, whole, changes, outcomes)
    pictures, data = args.outputs(out, ".csv", ".nc")
    own = graph.graph["settings"]
    many = (runs or own.get("runs", 1)) > 200
    needed = "paths" if data or (pictures and not many) else "summary" if pictures else "final"
    with args.cluster(scheduler) as executor:
        settings |= {"record": record or own.get("record", needed), "variables": variables}
        result = sf.simulate(graph, **settings, noise=noise, executor=executor)
    beside = reference(result, None, "final")
    for path in data:
        result.save(path)
    if pictures:
        from stockflow.display.plots import plot_overview

        args.save_pictures(plot_overview(result, variables), pictures)
    table = tables.aligned(tables.summary_rows(result, beside))
    args.report_written(out, tables.heading(result), table, tables.never_stops(beside))


@app.command()
def compare(
    model: args.ModelName,
    other: Annotated[str | None, Argument(help="A second model, for the second method.")] = None,
    methods: Annotated[
        str,
        Option(
            "--methods",
            "--method",
            metavar="A,B",
            help="The two methods, or one to set against micro.",
        ),
    ] = "micro,poisson",
    runs: args.Runs = None,
    seed: args.Seed = None,
    dt: args.Step = None,
    until: args.Until = None,
    start: args.Start = None,
    stop_when: args.StopWhen = None,
    tolerance: Annotated[float, Option(help="The distance that counts as a difference.")] = 0.05,
    changes: args.Changes = None,
    outcomes: args.Outcomes = None,
    options: args.MethodOptions = None,
    whole: args.Whole = None,
    out: args.Outputs = None,
    workers: args.Workers = None,
    scheduler: args.Scheduler = None,
) -> None:
    """Check the micro-model against the macro-model, or any two methods or models.

    With no --out, the figures go to MODEL-comparison.png. The table can go to .csv.
    """
    settings = args.run_settings(locals())
    graphs = [args.open_model(name, whole, changes, outcomes) for name in (model, other) if name]
    out = out or [args.unused(f"{Path(model).stem}-comparison", ".png")]
    pictures, data = args.outputs(out, ".csv")
    with args.cluster(scheduler) as executor:
        settings["methods"] = ["micro"] * ("," not in methods) + methods.replace(" ", "").split(",")
        settings |= {"executor": executor, "record": "summary" if pictures else "final"}
        comparison = sf.compare(*graphs, tolerance=tolerance, **settings)
    for path in data:
        from stockflow.results.storage import write_table

        write_table(comparison.table.reset_index(), path)
    if pictures:
        args.save_pictures(comparison.plot(), pictures)
    args.report_written(out, comparison)


@app.command()
def check(
    model: args.ModelName,
    runs: args.Runs = None,
    seed: args.Seed = None,
    dt: args.Step = None,
    until: args.Until = None,
    start: args.Start = None,
    method: args.MethodName = None,
    stop_when: args.StopWhen = None,
    changes: args.Changes = None,
    options: args.MethodOptions = None,
    whole: args.Whole = None,
    workers: args.Workers = None,
) -> None:
    """Validate a model, and see whether its time step is short enough."""
    settings, graph = args.run_settings(locals()), args.open_model(model, whole, changes)
    own = sf.METHODS.get(graph.graph["settings"].get("method", "poisson"))
    if method is None and own and not own.stepped:
        settings["method"] = "poisson"
    found = sf.check_step(graph, **settings)
    print(f"{graph.name} is a valid model.\n\n{found}")


@app.command()
def draw(
    model: args.ModelName,
    out: args.Outputs = None,
    sub_stages: Annotated[bool, Option("--sub-stages", help="Show delays' sub-stages.")] = False,
    layout: Annotated[
        str, Option(help="'stored' positions if there are any, or 'auto'.")
    ] = "stored",
    equations: Annotated[
        str | None, Option(metavar="text|latex", help="Print the equations instead.")
    ] = None,
    whole: args.Whole = None,
) -> None:
    """Draw the stock-and-flow diagram. With no --out, it goes to MODEL.svg."""
    graph = args.open_model(model, whole)
    if equations:
        print(sf.equations(graph, format=equations))
        if not out:
            return
    pictures, _ = args.outputs(out or [args.unused(Path(model).stem, ".svg")])
    for path in pictures:
        sf.draw(graph, path, sub_stages=sub_stages, layout=layout)
    args.report_written(pictures)


@app.command()
def report(
    model: args.ModelName,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page. MODEL.html by default.")
    ] = None,
    runs: args.Runs = None,
    seed: args.Seed = None,
    dt: args.Step = None,
    until: args.Until = None,
    start: args.Start = None,
    method: args.MethodName = None,
    stop_when: args.StopWhen = None,
    changes: args.Changes = None,
    whole: args.Whole = None,
    workers: args.Workers = None,
) -> None:
    """Write one self-contained page: diagram, equations, results and consistency check."""
    settings, graph = args.run_settings(locals()), args.open_model(model, whole, changes)
    _, (path,) = args.outputs(
        [out or args.unused(Path(model).stem, ".html")], ".html", ".htm", pictures=False
    )
    sf.report(graph, path, **settings)
    args.report_written([path])


@app.command()
def explore(
    model: args.ModelName,
    port: Annotated[int, Option(min=0, max=65535, help="The port on this machine; 0 for any.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    seed: args.Seed = None,
    dt: args.Step = None,
    until: args.Until = None,
    changes: args.Changes = None,
    whole: args.Whole = None,
) -> None:
    """Serve a page with sliders for the model, on this machine only."""
    settings, graph = args.run_settings(locals()), args.open_model(model, whole, changes)
    from stockflow.display.explorer import serve

    serve(graph, port=port, browser=browser, **settings)


@app.command()
def fit(
    model: args.ModelName,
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
    seed: args.Seed = None,
    dt: args.Step = None,
    start: args.Start = None,
    changes: args.Changes = None,
    whole: args.Whole = None,
    out: args.Outputs = None,
    workers: args.Workers = None,
) -> None:
    """Fit parameters and initial values to data. The fitted model can go to .toml."""
    settings, graph = args.run_settings(locals()), args.open_model(model, whole, changes)
    pictures, models = args.outputs(out, ".toml")
    ranges = {
        name: args.range_of(name, text) for name, text in args.pairs("--param", params).items()
    }
    reading = {name: args.value_of(text) for name, text in args.pairs("--read", read).items()}
    settings |= {} if refits is None else {"refits": refits}
    observed = args.pairs("--observe", observe) or None
    found = sf.fit(graph, data, ranges, observed, loss=loss, time=time, read=reading, **settings)
    for path in models:
        sf.save(found.model, path)
    if pictures:
        args.save_pictures(found.plot(), pictures)
    args.report_written(out, found)


@app.command()
def convert(
    model: args.ModelName,
    target: Annotated[Path | None, Argument(help="A .toml, .xmile or .stmx file to write.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same, as an option.")] = None,
    changes: args.Changes = None,
    whole: args.Whole = None,
) -> None:
    """Write a model in another format."""
    paths = [path for path in (target, out) if path]
    if not paths:
        raise StockflowError("Name the file to write, as in: stockflow convert in.stmx out.toml")
    for path in paths:
        sf.save(args.open_model(model, whole, changes), path)
    args.report_written(paths)


@app.command()
def examples(name: Annotated[str | None, Argument(help="Print this model's file.")] = None) -> None:
    """List the bundled models, or print one to start your own from."""
    from stockflow.formats import bundled

    if name:
        print(bundled.text(name), end="")
    for key in () if name else bundled.names():
        print(f"{key:15} {bundled.example(key).graph['description']}")


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):  # a legacy console must not choke on β or –
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **more: (
        f"Warning: {message}\n"
        if issubclass(category, StockflowWarning)
        else usual(message, category, *rest, **more)
    )
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (StockflowError, OSError) as error:
        sys.exit(f"Error: {error}")
