"""Serve the page on the loopback address."""

import socket

import panel as pn
from bokeh.settings import settings as bokeh_settings

from stockflow.display.explorer.page import Explorer
from stockflow.display.explorer.scenario import Scenario
from stockflow.errors import StockflowError

LOOPBACK = "127.0.0.1"


def listen(scenario: Scenario, port: int, browser: bool) -> None:
    """Each browser tab gets a page of its own."""
    bokeh_settings.resources = "server"  # whatever the environment asks for
    Explorer(scenario)  # a model that cannot run is reported here, and not as a blank page
    try:
        port = port or _free_port()
        server = pn.serve(
            lambda: Explorer(scenario).layout,
            address=LOOPBACK,
            port=port,
            websocket_origin=[f"{host}:{port}" for host in (LOOPBACK, "localhost")],
            title="stockflow explorer",
            show=browser,
            start=False,
            verbose=False,
            location=False,
        )
    except (OSError, OverflowError) as error:
        raise StockflowError(
            f"Cannot listen on port {port}: {getattr(error, 'strerror', error)}. "
            "Choose another, or leave it out to get a free one."
        ) from None
    server.start()
    print(f"The explorer is at http://{LOOPBACK}:{port}/ (Ctrl-C stops it)", flush=True)
    server.io_loop.start()


def _free_port() -> int:
    """Found beforehand, because the origins that may connect must name the port."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]
