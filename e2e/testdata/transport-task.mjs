// @ts-check
// With "client" and a command: asks for two tasks, and prints how each ended.
// With "server": offers those two tools, as tasks that fail.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { InMemoryTaskStore } from "@modelcontextprotocol/sdk/experimental/tasks/index.js";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { CallToolRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const [role, command, ...args] = process.argv.slice(2);
const info = { name: role, version: "1" };

if (role === "server") {
  const capabilities = { tools: {}, tasks: { requests: { tools: { call: {} } } } };
  const server = new Server(info, { capabilities, taskStore: new InMemoryTaskStore() });
  server.setRequestHandler(CallToolRequestSchema, async (_, { taskStore }) => {
    const task = await taskStore.createTask({ pollInterval: 10 });
    setImmediate(() => taskStore.updateTaskStatus(task.taskId, "failed", "INTERNAL"));
    return { task };
  });
  await server.connect(new StdioServerTransport());
} else {
  const client = new Client(info);
  await client.connect(new StdioClientTransport({ command, args, env: process.env, stderr: "inherit" }));
  for (const name of ["denied", "failing"]) {
    for await (const step of client.experimental.tasks.callToolStream({ name, arguments: {} }, undefined, { task: {} })) {
      console.log(name, step.type, step.error?.message ?? step.task?.statusMessage);
    }
  }
  await client.close();
}
