// Lints Python files with Ruff, whose makers publish it on npm only as a library.
import { readFileSync } from "node:fs";
import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";

const select = ["E", "W", "F", "B", "UP", "ANN", "SIM", "RET", "RUF", "C4"];
const ruff = new Workspace(
  { "line-length": 130, "target-version": "py310", lint: { select, ignore: ["ANN401"] } },
  PositionEncoding.Utf16,
);
if (ruff.check("import os\n").length === 0) {
  throw new Error("Ruff passes an unused import");
}
for (const file of process.argv.slice(2)) {
  for (const { code, message, start_location } of ruff.check(readFileSync(file, "utf8"))) {
    console.log(`${file}:${start_location.row}: ${code} ${message}`);
    process.exitCode = 1;
  }
}
