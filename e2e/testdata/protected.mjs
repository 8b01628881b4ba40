// @ts-check
// An MCP server behind the TypeScript SDK's OAuth router and bearer check. Its user
// agrees to everything. A refresh token works once. POST /test steers it.
import { randomUUID } from "node:crypto";
import express from "express";
import { DemoInMemoryClientsStore } from "@modelcontextprotocol/sdk/examples/server/demoInMemoryOAuthProvider.js";
import { InvalidGrantError, InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { getOAuthProtectedResourceMetadataUrl, mcpAuthRouter } from "@modelcontextprotocol/sdk/server/auth/router.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";

/** @type {Map<string, string>} challenges by code */
const codes = new Map();
/** @type {Set<string>} */
const access = new Set();
/** @type {Set<string>} */
const refresh = new Set();
const seen = { issued: /** @type {string[]} */ ([]), refreshes: 0, reused: 0, calls: 0, refused: 0 };
let lifetime = 3600;

const app = express();
const listener = app.listen(0, "127.0.0.1");
await new Promise((resolve) => listener.once("listening", resolve));
const base = new URL(`http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (listener.address()).port}`);
const resource = new URL("/mcp", base);

/** @param {URL | undefined} asked */
function issue(asked) {
  if (asked?.href !== resource.href) throw new InvalidGrantError("wrong resource");
  const tokens = { access_token: randomUUID(), refresh_token: randomUUID(), token_type: "bearer", expires_in: lifetime };
  access.add(tokens.access_token);
  refresh.add(tokens.refresh_token);
  seen.issued.push(tokens.access_token, tokens.refresh_token);
  return tokens;
}

/** @type {import("@modelcontextprotocol/sdk/server/auth/provider.js").OAuthServerProvider} */
const provider = {
  clientsStore: new DemoInMemoryClientsStore(),
  async authorize(_client, params, response) {
    if (params.resource?.href !== resource.href || params.scopes?.join() !== "tools") throw new InvalidGrantError("wrong resource or scope");
    const code = randomUUID();
    codes.set(code, params.codeChallenge);
    response.redirect(`${params.redirectUri}?${new URLSearchParams({ code, state: params.state ?? "" })}`);
  },
  challengeForAuthorizationCode: async (_client, code) => codes.get(code) ?? "",
  exchangeAuthorizationCode: async (_client, _code, _verifier, _redirect, asked) => issue(asked),
  async exchangeRefreshToken(_client, token, _scopes, asked) {
    if (!refresh.delete(token)) {
      seen.reused++;
      throw new InvalidGrantError(`unknown refresh token ${token}`);
    }
    seen.refreshes++;
    return issue(asked);
  },
  async verifyAccessToken(token) {
    if (access.has(token)) return { token, clientId: "", scopes: ["tools"], expiresAt: Date.now() / 1000 + 60 };
    seen.refused++;
    throw new InvalidTokenError("unknown token");
  },
  revokeToken: async (_client, { token }) => void refresh.delete(token),
};

app.use(mcpAuthRouter({ provider, issuerUrl: base, resourceServerUrl: resource, scopesSupported: ["tools"] }));
app.post("/test", ({ query }, response) => {
  if (query.lifetime) lifetime = Number(query.lifetime);
  if (query.forget) access.clear();
  if (query.forget === "all") refresh.clear();
  response.json({ ...seen, live: refresh.size });
});
app.use("/mcp", requireBearerAuth({ verifier: provider, resourceMetadataUrl: getOAuthProtectedResourceMetadataUrl(resource) }));
app.get("/mcp", (_request, response) => void response.sendStatus(405));
app.post("/mcp", async (request, response) => {
  const server = new McpServer({ name: "protected", version: "1" });
  server.registerTool("whoami", {}, (extra) => {
    seen.calls++;
    return { content: [{ type: "text", text: `it ran for ${extra.authInfo?.token}` }] };
  });
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  await server.connect(transport);
  await transport.handleRequest(request, response);
});
console.log(resource.href);
