// Runs the agent with a scripted model, so that it needs no key. It prints what the model is told of each call.

import { MockLanguageModelV3 } from "ai/test";
import { work } from "./agent.ts";

const script: [string, object][] = [
  ["read_file", { path: "README.md" }],
  ["read_file", { path: ".env" }],
  ["write_file", { path: "summary.txt", content: "All is well.\n" }],
];

const usage = {
  inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 0, text: 0, reasoning: 0 },
};

const model = new MockLanguageModelV3({
  async doGenerate({ prompt }) {
    const last = prompt.at(-1);
    for (const part of last?.role === "tool" ? last.content : []) {
      if (part.type === "tool-result") {
        console.log(`${part.toolName}: ${JSON.stringify(part.output).slice(0, 300)}`);
      }
    }
    const [toolName, args] = script.shift() ?? [];
    const toolCallId = `call-${script.length}`;
    return {
      content: [
        toolName
          ? { type: "tool-call", toolCallId, toolName, input: JSON.stringify(args) }
          : { type: "text", text: "Done." },
      ],
      finishReason: { unified: toolName ? "tool-calls" : "stop", raw: undefined },
      usage,
      warnings: [],
    };
  },
});

console.log(await work(model, "Summarise this project."));
