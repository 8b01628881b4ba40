// An agent on the Vercel AI SDK, whose two tools are plain functions that Gatekeeper guards.

import { readFile, writeFile } from "node:fs/promises";
import { generateText, type LanguageModel, stepCountIs, tool } from "ai";
import { z } from "zod";
import { Gatekeeper } from "../../clients/gatekeeper.ts";

const file = z.object({ path: z.string() });
const note = file.extend({ content: z.string() });

function read({ path }: z.infer<typeof file>): Promise<string> {
  return readFile(path, "utf8");
}

async function write({ path, content }: z.infer<typeof note>): Promise<string> {
  await writeFile(path, content);
  return `Wrote ${path}.`;
}

/** Does one task, as one run. The SDK gives the model a refusal's reason as the tool's error. */
export async function work(model: LanguageModel, prompt: string, gate = new Gatekeeper()): Promise<string> {
  const tools = {
    read_file: tool({ inputSchema: file, execute: gate.guard("read_file", read, { readOnly: true }) }),
    write_file: tool({ inputSchema: note, execute: gate.guard("write_file", write) }),
  };
  await gate.prompt(prompt);
  try {
    const { text } = await generateText({ model, prompt, tools, stopWhen: stepCountIs(10) });
    return text;
  } finally {
    await gate.end();
  }
}
