"""Start the explorer's server, on loopback only."""

import os
import socket
import warnings
from importlib.util import find_spec

from experiments.inputs import scenarios
from odes import InputError, values

HOST = "127.0.0.1"
SCENARIO_VARIABLE = "HIVABM_EXPLORE"  # Solara loads the page by name, so it takes no arguments


def serve(scenario: str | None = None, port: int = 8765) -> None:
    if not (find_spec("solara") and find_spec("altair")):
        raise InputError(
            'explore needs an optional extra. In the hivabm folder, run: pip install ".[explore]"'
        )
    port = values.whole(port, "port", low=1, high=65535)
    if scenario is not None:
        scenarios.scenario(scenario)  # so that a fault is reported here, not in the browser
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}. Try --port.") from None
    page = {"SOLARA_APP": "experiments.explorer.page", "SOLARA_MODE": "production"}
    os.environ.update(page | {SCENARIO_VARIABLE: scenario or ""})
    import uvicorn

    # Neither concerns the user: one is about Mesa's own code, the other about https.
    warnings.filterwarnings("ignore", "(?s).*(found despite early return|samesite=none)")
    print(f"Open http://{HOST}:{port} in a browser. Ctrl-C stops the server.", flush=True)
    # Not Solara's own command, which asks the internet for newer versions.
    uvicorn.run("solara.server.starlette:app", host=HOST, port=port, log_level="warning")
