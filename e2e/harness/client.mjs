// @ts-check
// The TypeScript SDK's client, at its default settings, driven by lines of JSON.
// Its arguments are the command of a stdio server.
import { createInterface } from "node:readline";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

/** @typedef {{id: number, tool?: string, args?: Record<string, unknown>, cancel?: boolean}} Order */

/** @param {Record<string, unknown>} message */
const say = (message) => console.log(JSON.stringify(message));

const [command, ...args] = process.argv.slice(2);
const env = /** @type {Record<string, string>} */ (process.env);
const transport = new StdioClientTransport({ command, args, env, stderr: "inherit" });
const client = new Client({ name: "harness", version: "1" });
await client.connect(transport);
say({ id: 0, result: { pid: transport.pid } });

/** @type {Map<number, AbortController>} */
const aborts = new Map();
for await (const line of createInterface({ input: process.stdin })) {
  /** @type {Order} */
  const { id, tool, args, cancel } = JSON.parse(line);
  if (cancel) {
    aborts.get(id)?.abort();
    continue;
  }
  const abort = new AbortController();
  aborts.set(id, abort);
  const request = tool ? client.callTool({ name: tool, arguments: args }, undefined, { signal: abort.signal }) : client.listTools();
  request.then(
    (result) => say({ id, result }),
    (error) => say({ id, error: String(error) }),
  );
}
await client.close();
