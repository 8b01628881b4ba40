// A client of Gatekeeper's decision API, for any runtime that has fetch. Copy this file into your project.
//
//   const gate = new Gatekeeper();
//   const readFile = gate.guard("read_file", async ({ path }: { path: string }) => ...);
//
// It fails closed: the function runs only on a clear "allow", and its result is
// returned only once Gatekeeper has judged it.

export interface Options {
  /** By default GATEKEEPER_URL, or http://127.0.0.1:8750. */
  url?: string;
  /** By default GATEKEEPER_CALLER_TOKEN. */
  token?: string;
  /** By default a new id. */
  run?: string;
  /** Of each request; by default two minutes. A held call is "pending" before that has passed. */
  timeoutMs?: number;
}

/** A use of a tool. Asking again with the same id and args spends nothing. */
export interface Call {
  id: string;
  tool: string;
  args: object;
  readOnly?: boolean | undefined;
}

export interface Decision {
  verdict: "allow" | "deny" | "pending";
  rules: string[];
  message: string;
  /** The id under which an operator sees the call, if it was held. */
  request: string;
}

export interface Outcome {
  failed?: boolean;
  /** In dollars. */
  cost?: number | undefined;
  tokens?: number;
}

/** What an SDK may pass to a tool after its arguments. */
export interface Context {
  toolCallId?: string;
  abortSignal?: AbortSignal | undefined;
}

/** Gatekeeper gave no clear answer, or refused. The message is fit to give to the model. */
export class GatekeeperError extends Error {}

/** The call has not run. If the verdict is "pending", it may be repeated later. */
export class Refused extends GatekeeperError {
  readonly decision: Decision;

  constructor(decision: Decision) {
    super(decision.message);
    this.decision = decision;
  }
}

/** The call has run, but a rule keeps its result from the agent. */
export class Withheld extends GatekeeperError {}

/** The function threw an error that a rule has masked. This has its text, as the agent may see it. */
export class ToolError extends GatekeeperError {}

const runtime = globalThis as { process?: { env?: Record<string, string | undefined>; cwd?: () => string } };

/** One run of an agent. */
export class Gatekeeper {
  readonly url: string;
  readonly run: string;
  readonly #token: string | undefined;
  readonly #timeoutMs: number;
  readonly #running = new Set<string>();

  constructor(options: Options = {}) {
    const env = runtime.process?.env ?? {};
    this.url = (options.url || env.GATEKEEPER_URL || "http://127.0.0.1:8750").replace(/\/+$/, "");
    this.run = options.run || crypto.randomUUID();
    this.#token = options.token || env.GATEKEEPER_CALLER_TOKEN;
    this.#timeoutMs = options.timeoutMs ?? 120_000;
  }

  /**
   * Wraps a function that takes its arguments as one object. cost gives the dollars
   * that a result has cost. A masked result comes back as plain JSON values.
   */
  guard<A extends object, R, C extends Context = Context>(
    tool: string,
    run: (args: A, context?: C) => R | Promise<R>,
    options: { readOnly?: boolean; cost?: (result: R) => number } = {},
  ): (args: A, context?: C) => Promise<R> {
    return async (args, context) => {
      // A model may give two calls one id, and one allowance must not run both.
      const given = context?.toolCallId;
      const id = given && !this.#running.has(given) ? given : crypto.randomUUID();
      const call: Call = { id, tool, args, readOnly: options.readOnly };
      this.#running.add(id);
      const decision = await this.decide(call, context?.abortSignal);
      if (decision.verdict !== "allow") {
        this.#running.delete(id);
        throw new Refused(decision);
      }
      let value: R;
      try {
        value = await run(args, context);
      } catch (error) {
        const text = error instanceof Error ? String(error) : JSON.stringify(error);
        const seen = await this.result(call, text, { failed: true });
        throw seen === text ? error : new ToolError(seen);
      }
      return this.result(call, value, { cost: options.cost?.(value) });
    };
  }

  /** Asks whether a call may run. This waits while an operator is asked. */
  async decide(call: Call, signal?: AbortSignal): Promise<Decision> {
    const request = { call_id: call.id, ...described(call), wait_ms: Math.floor(this.#timeoutMs * 0.9) };
    const decision = (await this.#post("decide", request, signal)).body as Decision | null;
    if (!decision || !["allow", "deny", "pending"].includes(decision.verdict)) {
      throw new GatekeeperError(`${this.url} gave no verdict, so the call has not run`);
    }
    return decision;
  }

  /** Reports how a call has ended, and returns its result as the agent may see it. */
  async result<R>(call: Call, result: R, { failed, cost, tokens }: Outcome = {}): Promise<R> {
    const status = failed ? "tool_error" : "ok";
    const request = { call_id: call.id, call: described(call), result, status, cost, tokens };
    const { body, fate } = await this.#post("result", request);
    this.#running.delete(call.id);
    switch (fate) {
      case "unchanged":
        return result;
      case "masked":
        return body as R;
      case "withheld":
        throw new Withheld(String(body));
      default:
        throw new GatekeeperError(`${this.url} did not judge the result, so it is withheld`);
    }
  }

  /** Records what the user has asked for. */
  async prompt(prompt: string): Promise<void> {
    await this.#post("prompt", { prompt });
  }

  /** Seals the run. */
  async end(): Promise<void> {
    await this.#post("end", {});
  }

  async #post(route: string, fields: object, signal?: AbortSignal): Promise<{ body: unknown; fate: string | null }> {
    const timeout = AbortSignal.timeout(this.#timeoutMs);
    try {
      const response = await fetch(`${this.url}/v1/${route}`, {
        method: "POST",
        headers: { "Content-Type": "application/json", ...(this.#token && { Authorization: `Bearer ${this.#token}` }) },
        body: JSON.stringify({ run: this.run, ...fields }, encodable),
        redirect: "error",
        signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
      });
      if (response.status !== 200) {
        throw new Error(`${response.status} ${(await response.text()).slice(0, 500).trim()}`);
      }
      return { body: await response.json(), fate: response.headers.get("Gatekeeper-Result") };
    } catch (cause) {
      const outcome = route === "result" ? "the call has run, but its result is withheld" : "nothing has run";
      throw new GatekeeperError(`Gatekeeper at ${this.url} could not be asked (${cause}), so ${outcome}`, { cause });
    }
  }
}

function described({ tool, args, readOnly }: Call): object {
  return { tool, args, read_only: readOnly, cwd: runtime.process?.cwd?.() };
}

/** Gives JSON all of a value, or fails: what rules cannot see must not pass. */
function encodable(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key]; // before its toJSON
  if (original instanceof Uint8Array || original instanceof ArrayBuffer) {
    return new TextDecoder().decode(original);
  }
  if (value instanceof Map) {
    return Object.fromEntries(value);
  }
  if (value instanceof Set) {
    return [...value];
  }
  if (typeof value === "bigint" || value instanceof Error) {
    return String(value);
  }
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (typeof value === "function" || (value && typeof value === "object" && kind !== "Object" && kind !== "Array")) {
    throw new TypeError(`a ${kind} cannot be sent as JSON`);
  }
  return value;
}
