"""One connection to Home Assistant. Each failure is a `HomeAssistantError`, without the token."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import aiohttp
from hass_client import HomeAssistantClient
from hass_client.exceptions import AuthenticationFailed, BaseHassClientError, FailedCommand

from gridflock.gateway.homeassistant_settings import HomeAssistantSettings

TIMEOUT_SECONDS = 15
_Result = TypeVar("_Result")


class HomeAssistantError(Exception):
    """The connection is of no more use. The text says why, and what to do."""


class AccessError(HomeAssistantError):
    """The token is refused. Home Assistant counts each try as a failed login."""


class RefusedCommandError(HomeAssistantError):
    """Home Assistant has answered one command with an error. The connection is still good."""


class HomeAssistantApi:
    """WebSocket commands and subscriptions, and REST for what the WebSocket API lacks."""

    def __init__(self, url: str, token: str, session: aiohttp.ClientSession) -> None:
        self._url, self._token, self._session = url, token, session
        # The Supervisor's proxy has the WebSocket API beside /api, and not under it.
        path = "/websocket" if url.endswith("/core") else "/api/websocket"
        self.client: Any = HomeAssistantClient(
            f"ws{url.removeprefix('http')}{path}", token, session
        )

    async def command(self, kind: str, **fields: Any) -> Any:
        return await self.guarded(self.client.send_command(kind, **fields))

    async def subscribe(self, on_event: Callable[[Any], None], kind: str, **fields: Any) -> None:
        subscribing = self.client.subscribe(lambda got: on_event(got["event"]), kind, **fields)
        await self.guarded(subscribing)

    async def config_once_started(self) -> Any:
        """The API answers before the integrations have made their entities, so this waits."""
        while (config := await self.command("get_config"))["state"] != "RUNNING":
            await asyncio.sleep(1)
        return config

    async def call(self, action: str, data: dict[str, Any]) -> None:
        domain, service = action.split(".")
        await self.command("call_service", domain=domain, service=service, service_data=data)

    async def rest(self, method: str, path: str, body: Any = None) -> Any:
        """The answer, or None if there is no such thing."""
        return await self.guarded(self._request(method, path, body))

    async def _request(self, method: str, path: str, body: Any) -> Any:
        headers = {"Authorization": f"Bearer {self._token}"}
        async with self._session.request(
            method, f"{self._url}/api/{path}", json=body, headers=headers, allow_redirects=False
        ) as answer:
            text = await answer.text(errors="replace")
        if answer.status in (401, 403):
            raise AccessError(_NOT_ADMIN)
        if answer.status == 404:
            return None
        if answer.status >= 300:
            raise RefusedCommandError(f"it answers {answer.status} to {path}: {text[:200]}")
        return json.loads(text) if answer.content_type == "application/json" else text

    async def guarded(self, work: Awaitable[_Result]) -> _Result:
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                return await work
        except asyncio.CancelledError:
            # The client cancels its waiting commands when the connection ends.
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise HomeAssistantError("it closed the connection") from None
        except AuthenticationFailed:
            raise AccessError(
                "it refuses the token. Create a long-lived access token in your profile there, "
                "under Security"
            ) from None
        except FailedCommand as error:
            if str(error) == "Unauthorized":
                raise AccessError(_NOT_ADMIN) from None
            raise RefusedCommandError(str(error)) from None
        except (BaseHassClientError, aiohttp.ClientError, OSError) as error:
            raise HomeAssistantError(_cause(error).replace(self._token, "***")) from None
        except (KeyError, TypeError, ValueError):
            raise HomeAssistantError("its answer is not Home Assistant's") from None


_NOT_ADMIN = "the token's user is no administrator. Create the token as one"


def _cause(error: BaseException) -> str:
    error = error.__cause__ or error
    if isinstance(error, aiohttp.ServerFingerprintMismatch):
        return f"its certificate has the fingerprint {error.got.hex()}, which is not the pinned one"
    if "WRONG_VERSION_NUMBER" in str(error):
        return "it does not use TLS, so try http://"
    if isinstance(getattr(error, "os_error", None), ConnectionRefusedError):
        return "nothing listens on that port"
    if isinstance(error, aiohttp.ClientResponseError):
        return f"it answers {error.status}, and not as Home Assistant does"
    return "it does not answer" if isinstance(error, TimeoutError) else str(error) or "it hung up"


@asynccontextmanager
async def connect(settings: HomeAssistantSettings) -> AsyncIterator[HomeAssistantApi]:
    """Raises InputError if the token cannot be read."""
    token = settings.read_token()
    logging.getLogger("hass_client").setLevel(logging.ERROR)
    pin = aiohttp.Fingerprint(bytes.fromhex(settings.fingerprint)) if settings.fingerprint else True
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=pin)) as session:
        api = HomeAssistantApi(settings.url, token, session)
        await api.guarded(api.client.connect(ssl=pin))
        listening = asyncio.create_task(api.client.start_listening())
        try:
            yield api
        finally:
            listening.cancel()
            await asyncio.wait([listening], timeout=1)
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                listening.exception()
