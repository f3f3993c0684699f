"""The server's routes, and how an error reaches the page."""

import mimetypes
import os
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from fastapi.staticfiles import StaticFiles

from birdcore.errors import BirdcoreError
from birdcore.gui.access import Access
from birdcore.gui.folder import Folder, OutsideError
from birdcore.gui.jobs import Jobs
from birdcore.gui.routes import detectors, experiments, labels, recordings, runs, work
from birdcore.gui.routes.common import Json


def make_app(folder: Folder, token: str, port: int) -> FastAPI:
    """Everything that it reads or writes lies in `folder`."""
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may call it plain text.
    app = FastAPI(openapi_url=None, default_response_class=Json)
    app.state.folder, app.state.jobs = folder, Jobs(folder)
    for module in (runs, recordings, labels, detectors, experiments, work):
        app.include_router(module.router, prefix="/api")
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    app.add_middleware(Access, token=token, port=port)

    def explain(_: Request, error: Exception) -> Response:
        text = str(error)
        if isinstance(error, RequestValidationError):
            text = "; ".join(f"{one['loc'][-1]}: {one['msg']}" for one in error.errors()[:3])
        elif isinstance(error, OSError):
            text = f"{os.fsdecode(error.filename or folder.path)}: {error.strerror}"
        return Json(
            {"error": folder.shorten(text)}, 403 if isinstance(error, OutsideError) else 400
        )

    for kind in (BirdcoreError, OSError, RequestValidationError):
        app.add_exception_handler(kind, explain)
    return app
