"""A plain function behind Gatekeeper. A framework would give the text of each error to its model."""

from pathlib import Path

from gatekeeper import Gatekeeper, GatekeeperError


def read_file(path: str) -> str:
    return Path(path).read_text()


with Gatekeeper() as gate:
    read = gate.guard(read_file, read_only=True)
    gate.prompt("Summarise this project.")
    for name in ("README.md", ".env"):
        try:
            print(f"{name}: {read(name)[:100]!r}")
        except GatekeeperError as refusal:
            print(f"{name}: {refusal}")
