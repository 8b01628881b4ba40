// Written by `gatekeeper install opencode`, which replaces any edit. It has Gatekeeper judge each tool call.
import { spawn } from "node:child_process";

/** @type {string[]} */
const command = [];
const timeoutMs = 600_000;

/** @typedef {{sessionID: string}} Input */
/** @typedef {{decision?: string, reason?: string, output?: string}} Reply */

/** @param {{directory: string}} project */
export const Gatekeeper = async ({ directory }) => {
  /** @type {Map<string, string>} A subagent's calls belong to the session that started it. */
  const roots = new Map();
  /** @type {Set<string>} */
  const open = new Set();
  /** @type {{mcp?: object}} */
  let config = {};

  /** @type {(hook: string, input: Input, output?: object) => Promise<Reply>} It rejects unless the hook has answered. */
  const ask = (hook, input, output) =>
    new Promise((resolve, reject) => {
      const sessionID = roots.get(input.sessionID) ?? input.sessionID;
      open.add(sessionID);
      const servers = Object.keys(config.mcp ?? {});
      const event = JSON.stringify({ hook, directory, servers, input: { ...input, sessionID }, output });
      const [program = "", ...args] = command;
      const child = spawn(program, args, { cwd: directory, timeout: timeoutMs, killSignal: "SIGKILL" });
      let stdout = "";
      let stderr = "";
      child.stdout.setEncoding("utf8").on("data", (text) => (stdout += text));
      child.stderr.setEncoding("utf8").on("data", (text) => (stderr += text));
      child.on("error", reject);
      child.on("close", (code) =>
        code === 0 ? resolve(stdout) : reject(new Error(stderr.trim() || "Gatekeeper did not answer.")),
      );
      child.stdin.on("error", () => {}); // its exit code tells
      child.stdin.end(event);
    }).then((text) => JSON.parse(text || "{}"));

  /** @type {(hook: string, input: Input, output?: object) => Promise<unknown>} No call waits on these, so a fault stops nothing. */
  const tell = (hook, input, output) => ask(hook, input, output).catch(() => {});

  /** @type {Promise<unknown>} OpenCode does not wait for events, and these must be recorded in order. */
  let told = Promise.resolve();

  return {
    /** @param {{mcp?: object}} loaded */
    config: async (loaded) => {
      config = loaded;
    },
    /** @param {{event: {type: string, properties: Input & {info?: {id: string, parentID?: string}}}}} message */
    event: async ({ event: { type, properties } }) => {
      const parent = properties?.info?.parentID;
      if (type.startsWith("session.") && parent && properties.info) {
        roots.set(properties.info.id, roots.get(parent) ?? parent);
      } else if (type === "session.idle" && open.has(properties.sessionID)) {
        told = told.then(() => tell(type, properties));
      }
    },
    /** @type {(input: Input, output: object) => Promise<void>} */
    "chat.message": async (input, output) => {
      await told;
      if (!roots.has(input.sessionID)) await tell("chat.message", input, output);
    },
    /** @type {(input: Input, output: object) => Promise<void>} */
    "tool.execute.before": async (input, output) => {
      const reply = await ask("tool.execute.before", input, output);
      if (reply.decision) throw new Error(reply.reason);
    },
    /** @type {(input: Input, output: Record<string, unknown>) => Promise<void>} */
    "tool.execute.after": async (input, output) => {
      const { output: text } = await ask("tool.execute.after", input, output);
      if (text === undefined) return;
      // A built-in tool has the first shape and a server the second, to which it can add any member.
      if ("output" in output) Object.assign(output, { output: text, attachments: undefined });
      if ("content" in output || !("output" in output)) {
        Object.assign(output, { content: [{ type: "text", text }], structuredContent: undefined });
      }
    },
    dispose: async () => {
      await told;
      await Promise.all([...open].map((sessionID) => tell("session.end", { sessionID })));
    },
  };
};
