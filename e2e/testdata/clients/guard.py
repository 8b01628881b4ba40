"""Takes the Python client through a real service, and through one with faults."""

import asyncio
import sys
import traceback
from pathlib import Path

from gatekeeper import Gatekeeper, GatekeeperError, Refused, ToolError, Withheld

faulty, secret = sys.argv[1:]
ran = []


def read_file(path=".env", private=False, **more):
    ran.append(path)
    if path == "broken":
        raise ValueError(secret)
    return {"text": Path(path).read_text()}


async def read_async(path):
    return read_file(path)


def raises(kind, runs, call):
    ran.clear()
    try:
        call()
    except kind:
        assert len(ran) == runs and secret not in traceback.format_exc(), (ran, traceback.format_exc())
    else:
        raise AssertionError(f"no {kind}")


with Gatekeeper() as gate:
    read, later = gate.guard(read_file), gate.guard(read_async)
    for result in read("README.md"), asyncio.run(later(Path("README.md"))):
        assert result["text"].startswith("The token is") and secret not in result["text"], result
    raises(Refused, 0, read)
    raises(Refused, 0, lambda: read("README.md", command="cat .env"))
    raises(Refused, 0, lambda: asyncio.run(later(Path(".env"))))
    raises(GatekeeperError, 0, lambda: read(object()))
    raises(Withheld, 1, lambda: read("README.md", private=True))
    raises(ToolError, 1, lambda: read("broken"))
    raises(FileNotFoundError, 1, lambda: read("absent"))
    gate.guard(read_file, cost=lambda _: 2.0)("README.md")
    raises(Refused, 0, lambda: read("README.md"))

raises(GatekeeperError, 0, lambda: Gatekeeper(token="wrong").guard(read_file)("README.md"))
for fault in "error page unknown moved cut silent late".split():
    gate = Gatekeeper(f"{faulty}/{fault}", timeout=0.2 if fault == "silent" else 60)
    raises(GatekeeperError, fault == "late", lambda: gate.guard(read_file)("README.md"))
