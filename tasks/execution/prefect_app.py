"""Prefect's own server application, on a socket that the parent has bound: `... DESCRIPTOR [temporary]`."""

import os
import socket
import sys
from typing import Any
from urllib.parse import urlsplit

from previsa.tasks.execution.garbage import importing
from previsa.tasks.execution.loopback import is_loopback


def only_for_this_machine(app: Any) -> Any:
    """Turns away web pages of other sites. CORS covers neither websockets nor a name pointed at loopback."""
    from starlette.datastructures import Headers
    from starlette.responses import PlainTextResponse

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            host, origin = headers.get("host", ""), headers.get("origin")
            if not is_loopback(urlsplit(f"//{host}").hostname or "") or origin not in (
                None,
                f"http://{host}",
            ):
                refusal = PlainTextResponse("Without `auth`, this server answers its own machine only.", 403)
                return await refusal(scope, receive, send)
        await app(scope, receive, send)

    return guarded


def main() -> None:
    with importing():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral="temporary" in sys.argv[2:], final=True)
    guarded = app if os.environ.get("PREFECT_SERVER_API_AUTH_STRING") else only_for_this_machine(app)
    config = uvicorn.Config(guarded, log_level="warning", lifespan="on", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
