"""Starting the server, on this computer's loopback address alone."""

import errno
import os
import secrets
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn

from birdcore.demo import FOLDER as DEMO_FOLDER
from birdcore.errors import UsageError
from birdcore.gui.app import make_app
from birdcore.gui.folder import Folder
from birdcore.io.paths import local_path

_USUAL_PORTS = range(8765, 8785)


def serve(folder: Path | None, *, port: int | None, open_browser: bool) -> None:
    """Until Ctrl-C. The first line of standard output is the whole address."""
    if folder is not None and not local_path(folder).is_dir():
        raise UsageError(f"{folder} is no folder; give the one that holds your recordings")
    root, token = Folder(local_path(folder or DEMO_FOLDER)), secrets.token_hex(24)
    with _listen(port) as listener:
        port = listener.getsockname()[1]
        app, address = make_app(root, token, port), f"http://127.0.0.1:{port}/?token={token}"
        print(address, flush=True)
        print(f"Serving {root.path}. Ctrl-C ends this; rigs go on.", file=sys.stderr)
        if open_browser:  # A browser in the terminal would never return.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(
            app, log_level="warning", proxy_headers=False, ws="none", timeout_graceful_shutdown=2
        )
        try:
            uvicorn.Server(config).run([listener])
        except KeyboardInterrupt:
            return


def _listen(port: int | None) -> socket.socket:
    for number in [*_USUAL_PORTS, 0] if port is None else [port]:
        try:
            listener = socket.create_server(("127.0.0.1", number))
        except OSError as error:
            if port is None and error.errno in (errno.EADDRINUSE, errno.EACCES):
                continue
            cause = os.strerror(error.errno or 0)
            raise UsageError(f"cannot use port {number}: {cause}; give another --port") from None
        # Each answer is a header and then a body, which would otherwise wait 40 ms for the first.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        break
    return listener
