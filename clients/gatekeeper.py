"""A client of Gatekeeper's decision API, for Python 3.10 or later. Copy this file into your project.

    gate = Gatekeeper()

    @gate.guard
    def read_file(path: str) -> str: ...

It fails closed: the function runs only on a clear "allow", and its result is
returned only once Gatekeeper has judged it.
"""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import http.client
import inspect
import json
import os
import urllib.error
import urllib.parse
import urllib.request
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Literal, ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")


class GatekeeperError(Exception):
    """Gatekeeper gave no clear answer, or refused. The text is fit to give to the model."""


class Refused(GatekeeperError):
    """The call has not run. If the verdict is "pending", it may be repeated later."""

    def __init__(self, decision: Decision) -> None:
        super().__init__(decision.message)
        self.decision = decision


class Withheld(GatekeeperError):
    """The call has run, but a rule keeps its result from the agent."""


class ToolError(GatekeeperError):
    """The function raised an error that a rule has masked. This has its text, as the agent may see it."""


@dataclasses.dataclass(frozen=True)
class Decision:
    """The answer to a call. `request` is the id under which an operator sees it, if it was held."""

    verdict: Literal["allow", "deny", "pending"]
    rules: list[str]
    message: str
    request: str


@dataclasses.dataclass(frozen=True)
class Call:
    """A use of a tool. Asking again with the same `id` and `args` spends nothing."""

    tool: str
    args: Mapping[str, object]
    read_only: bool = False
    id: str = dataclasses.field(default_factory=lambda: str(uuid.uuid4()))


class Gatekeeper:
    """One run of an agent. As a context manager, it ends the run on the way out.

    `timeout` is in seconds. A held call is "pending" before that has passed.
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, run: str | None = None, timeout: float = 120
    ) -> None:
        self.url = (url or os.environ.get("GATEKEEPER_URL") or "http://127.0.0.1:8750").rstrip("/")
        self.run = run or str(uuid.uuid4())
        self._token = token or os.environ.get("GATEKEEPER_CALLER_TOKEN")
        self._timeout = timeout
        local = urllib.parse.urlsplit(self.url).hostname in ("127.0.0.1", "::1", "localhost")
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.ProxyHandler({} if local else None))

    def __enter__(self) -> Gatekeeper:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def guard(
        self,
        function: Callable[P, R],
        *,
        name: str | None = None,
        read_only: bool = False,
        cost: Callable[[Any], float] | None = None,
    ) -> Callable[P, R]:
        """Wrap a function, plain or async. `cost` gives the dollars that a result has cost.

        Rules see the arguments by their names. A masked result comes back as plain JSON values.
        """
        tool = name or function.__name__
        signature = inspect.signature(function)

        def admit(*args: object, **kwargs: object) -> Call:
            call = Call(tool, _named(signature, args, kwargs), read_only)
            decision = self.decide(call)
            if decision.verdict != "allow":
                raise Refused(decision)
            return call

        def finish(call: Call, value: object) -> Any:
            return self.result(call, value, cost=cost(value) if cost else None)

        # An error is raised outside its `except`, so that no traceback has the text that a rule hides.
        @functools.wraps(function)
        def plain(*args: P.args, **kwargs: P.kwargs) -> Any:
            call = admit(*args, **kwargs)
            try:
                value = function(*args, **kwargs)
            except Exception as error:
                failure = error
            else:
                return finish(call, value)
            raise self._failed(call, failure)

        @functools.wraps(function)
        async def awaited(*args: P.args, **kwargs: P.kwargs) -> Any:
            call = await asyncio.to_thread(admit, *args, **kwargs)
            try:
                value = await cast(Any, function(*args, **kwargs))
            except Exception as error:
                failure = error
            else:
                return await asyncio.to_thread(finish, call, value)
            raise await asyncio.to_thread(self._failed, call, failure)

        return cast(Callable[P, R], awaited if inspect.iscoroutinefunction(function) else plain)

    def decide(self, call: Call) -> Decision:
        """Ask whether a call may run. This waits while an operator is asked."""
        request = {"call_id": call.id, **_described(call), "wait_ms": int(self._timeout * 900)}
        answer, _ = self._post("decide", request)
        match answer:
            case {"verdict": "allow" | "deny" | "pending"}:
                return Decision(answer["verdict"], answer.get("rules", []), answer.get("message", ""), answer.get("request", ""))
            case _:
                raise GatekeeperError(f"{self.url} gave no verdict, so the call has not run")

    def result(
        self, call: Call, value: object, *, failed: bool = False, cost: float | None = None, tokens: int | None = None
    ) -> Any:
        """Report how a call has ended, and return its result as the agent may see it."""
        status = "tool_error" if failed else "ok"
        request = {"call_id": call.id, "call": _described(call), "status": status, "cost": cost, "tokens": tokens}
        seen, fate = self._post("result", {**request, "result": value})
        match fate:
            case "unchanged":
                return value
            case "masked":
                return seen
            case "withheld":
                raise Withheld(seen)
            case _:
                raise GatekeeperError(f"{self.url} did not judge the result, so it is withheld")

    def prompt(self, text: str) -> None:
        """Record what the user has asked for."""
        self._post("prompt", {"prompt": text})

    def end(self) -> None:
        """Seal the run."""
        self._post("end", {})

    def _failed(self, call: Call, error: Exception) -> Exception:
        text = f"{type(error).__name__}: {error}"
        seen = self.result(call, text, failed=True)
        return error if seen == text else ToolError(seen)

    def _post(self, route: str, fields: Mapping[str, object]) -> tuple[Any, str | None]:
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        given = {key: value for key, value in fields.items() if value is not None}
        outcome = "the call has run, but its result is withheld" if route == "result" else "nothing has run"
        try:
            body = json.dumps({"run": self.run, **given}, default=_encodable, allow_nan=False).encode()
            request = urllib.request.Request(f"{self.url}/v1/{route}", body, headers)
            with self._opener.open(request, timeout=self._timeout) as response:
                return json.load(response), response.headers["Gatekeeper-Result"]
        except urllib.error.HTTPError as error:
            with error:
                cause = f"{error.code} {error.read(500).decode(errors='replace').strip()}"
        except (OSError, http.client.HTTPException, TypeError, ValueError) as error:
            cause = str(error)
        raise GatekeeperError(f"Gatekeeper at {self.url} could not be asked ({cause}), so {outcome}")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the token elsewhere."""

    def redirect_request(self, *args: object, **kwargs: object) -> None:
        return None


def _described(call: Call) -> dict[str, object]:
    return {"tool": call.tool, "args": dict(call.args), "read_only": call.read_only, "cwd": os.getcwd()}


def _named(signature: inspect.Signature, args: tuple[object, ...], kwargs: dict[str, object]) -> dict[str, object]:
    """Return a call's arguments by name, with their defaults, and without a method's own object."""
    bound = signature.bind(*args, **kwargs)
    bound.apply_defaults()
    named: dict[str, object] = {}
    for position, (key, value) in enumerate(bound.arguments.items()):
        if signature.parameters[key].kind is inspect.Parameter.VAR_KEYWORD and not named.keys() & value.keys():
            named.update(value)
        elif position > 0 or key not in ("self", "cls"):
            named[key] = value
    return named


def _encodable(value: Any) -> object:
    """Give JSON all of a value, or fail: what rules cannot see must not pass."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(cast("os.PathLike[str]", value))
    if isinstance(value, bytes | bytearray):
        return value.decode(errors="replace")
    if isinstance(value, set | frozenset):
        return list(cast("set[object]", value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    for method in ("model_dump", "isoformat"):  # pydantic's models; dates and times
        if hasattr(value, method):
            return getattr(value, method)()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")
