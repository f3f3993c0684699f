"""Who may use the server: a page that it served itself, to someone who has the token."""

import hmac
import re

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, since an SSH tunnel may change it. Another name would be DNS rebinding.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_MAX_BODY_BYTES = 16 << 20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Access:
    """Middleware. The token comes once in the address, and after that as a cookie."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token, self._cookie = app, token, f"birdcore-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope)
        if refusal := self._refusal(request):
            return await PlainTextResponse(*refusal)(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if "token" in request.query_params:
                    headers["Set-Cookie"] = (
                        f"{self._cookie}={self._token}; HttpOnly; SameSite=Strict; Path=/"
                    )
            await send(message)

        return await self._app(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> tuple[str, int] | None:
        host = request.headers.get("host", "")
        if not _LOOPBACK.fullmatch(host):
            return "birdcore answers only to 127.0.0.1 and localhost.", 403
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "birdcore answers only its own page.", 403
        given = request.query_params.get("token") or request.cookies.get(self._cookie, "")
        if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that birdcore gui printed, with its token.", 403
        length = request.headers.get("content-length", "0")
        if "transfer-encoding" in request.headers or int(length) > _MAX_BODY_BYTES:
            return "A request must state its length, which is at most 16 MB.", 413
        return None
