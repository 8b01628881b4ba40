// @ts-check
// Connects one of the TypeScript clients, uses three tools, and prints what it saw.
// Arguments: 1 or 2, then "stdio" and a command, or "http" or "sse" and a URL.
const [major, kind, target, ...args] = process.argv.slice(2);

const sdk =
  major === "1"
    ? {
        ...(await import("@modelcontextprotocol/sdk/client/index.js")),
        ...(await import("@modelcontextprotocol/sdk/client/stdio.js")),
        ...(await import("@modelcontextprotocol/sdk/client/streamableHttp.js")),
        ...(await import("@modelcontextprotocol/sdk/client/sse.js")),
        elicit: (await import("@modelcontextprotocol/sdk/types.js")).ElicitRequestSchema,
      }
    : {
        ...(await import("@modelcontextprotocol/client")),
        ...(await import("@modelcontextprotocol/client/stdio")),
        elicit: "elicitation/create",
      };

const transport =
  kind === "stdio"
    ? new sdk.StdioClientTransport({ command: target, args, env: process.env, stderr: "inherit" })
    : new (kind === "http" ? sdk.StreamableHTTPClientTransport : sdk.SSEClientTransport)(new URL(target));
const client = new sdk.Client(
  { name: "typescript", version: major },
  { capabilities: { elicitation: { form: {} } }, ...(kind === "sse" ? {} : { versionNegotiation: { mode: "auto" } }) },
);
client.setRequestHandler(sdk.elicit, async () => ({ action: "accept", content: { approve: true } }));
await client.connect(transport);

/** @type {{tools: string[], failed: boolean[]}} */
const seen = { tools: (await client.listTools()).tools.map((/** @type {{name: string}} */ tool) => tool.name), failed: [] };
for (const name of ["test_simple_text", "test_audio_content", "test_image_content"]) {
  seen.failed.push((await client.callTool({ name, arguments: {} })).isError === true);
}
console.log(JSON.stringify(seen));
await client.close();
