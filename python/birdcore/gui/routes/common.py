"""What the routes share."""

import json
import math
import threading
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict

from birdcore.gui.folder import Folder
from birdcore.gui.jobs import Jobs

writing = threading.Lock()
"""Held from comparing a file's version until it is written, so that two tabs cannot both win."""


class Json(JSONResponse):
    """In ASCII, which also carries a name that is not valid text."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


class Form(BaseModel):
    """A request's body."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def number(value: float, digits: int = 3) -> float | None:
    """JSON has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None


async def _folder(request: Request) -> Any:
    return request.app.state.folder


async def _jobs(request: Request) -> Any:
    return request.app.state.jobs


TheFolder = Annotated[Folder, Depends(_folder)]
TheJobs = Annotated[Jobs, Depends(_jobs)]
Channel = Annotated[int, Query(ge=0, le=1023)]
Seconds = Annotated[float, Query(ge=0, le=1e7)]
