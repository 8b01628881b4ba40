// Takes the TypeScript client through a real service, and through one with faults.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Gatekeeper, GatekeeperError, Refused, ToolError, Withheld } from "../../../clients/gatekeeper.ts";

const [faulty, secret] = process.argv.slice(2);
let ran = 0;

function readFile({ path }) {
  ran++;
  if (path === "broken") {
    throw new Error(secret);
  }
  return path === "stream" ? new Response(secret).body : new Map([["bytes", readFileSync(path)]]);
}

async function rejects(kind, runs, call) {
  ran = 0;
  await assert.rejects(call, (error) => error instanceof kind && !error.stack.includes(secret));
  assert.equal(ran, runs);
}

const gate = new Gatekeeper();
const read = gate.guard("read_file", readFile);
const { bytes } = await read({ path: "README.md" });
assert(bytes.startsWith("The token is") && !bytes.includes(secret));
await rejects(Refused, 0, () => read({ path: ".env" }));
await rejects(GatekeeperError, 0, () => read({ path: () => ".env" }));
await rejects(GatekeeperError, 1, () => read({ path: "stream" }));
await rejects(Withheld, 1, () => read({ path: "README.md", private: true }));
await rejects(ToolError, 1, () => read({ path: "broken" }));
await assert.rejects(read({ path: "absent" }), { code: "ENOENT" });
// Two calls under one id are two calls, so each is charged.
const costly = gate.guard("read_file", readFile, { cost: () => 0.6 });
await Promise.all([1, 2].map(() => costly({ path: "README.md" }, { toolCallId: "same" })));
await rejects(Refused, 0, () => read({ path: "README.md" }));
await gate.end();

for (const fault of ["error", "page", "unknown", "moved", "cut", "silent", "late"]) {
  const broken = new Gatekeeper({ url: `${faulty}/${fault}`, timeoutMs: fault === "silent" ? 200 : 60_000 });
  await rejects(GatekeeperError, fault === "late" ? 1 : 0, () => broken.guard("read_file", readFile)({ path: "README.md" }));
}
