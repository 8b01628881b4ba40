openapi: 3.1.0
info:
  title: Gatekeeper's decision API
  version: "1"
  description: >-
    Ask before a function runs, and report how it ended. Run it only on a 200 whose verdict is `allow`,
    and give the agent only what a 200 of /v1/result returns. Replies may gain fields.
servers:
  - url: http://127.0.0.1:8750
security:
  - caller: []
  - {}
paths:
  /v1/decide:
    post:
      operationId: decide
      summary: Ask whether a call may run
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Decide"}
            example: {run: task-1, call_id: c1, tool: read_file, args: {path: README.md}, read_only: true}
      responses:
        "200":
          description: The verdict, also if it is a denial.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Answer"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/result:
    post:
      operationId: result
      summary: Report how a call has ended
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Result"}
            example: {run: task-1, call_id: c1, result: Hello, cost: 0.002}
      responses:
        "200":
          description: The result as the agent may see it. If it is withheld, that is the reason, as a string.
          headers:
            Gatekeeper-Result:
              required: true
              schema: {enum: [unchanged, masked, withheld]}
          content:
            application/json:
              schema: {}
        default: {$ref: "#/components/responses/Problem"}
  /v1/prompt:
    post:
      operationId: prompt
      summary: Record the user's prompt, or the agent's plan
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Prompt"}
            example: {run: task-1, prompt: Summarise this project.}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/end:
    post:
      operationId: end
      summary: Close the calls that are still open, and seal the run
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/End"}
            example: {run: task-1}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    caller: {type: http, scheme: bearer, description: "A caller's token, if the config has callers or an issuer."}
  responses:
    Done:
      description: It is recorded.
      content:
        application/json:
          schema: {type: object}
    Problem:
      description: >-
        Nothing was decided. 400: the request cannot be read. 404: there is no such route or open call.
        409: `call` is needed. 413: it is too large. 415: it is compressed, or a page did not send it as JSON.
        428: there are questions. 503: the store is down, or the service is full or shutting down.
        A wrong token (401, 429), Host or Origin (403) is answered in text.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Problem"}
        text/plain:
          schema: {type: string}
  schemas:
    Scope:
      type: object
      required: [run]
      properties:
        run: {type: string, description: "The calls that share a journal and a budget. Each caller has ids of its own."}
        agent: {type: string}
        model: {type: string}
        project_dir: {type: string}
        git_branch: {type: string}
    Call:
      type: object
      required: [tool]
      properties:
        tool: {type: string}
        server: {type: string, maxLength: 512, description: "Chooses that server's policy, and makes the name SERVER/TOOL."}
        args: {type: [object, string, "null"], description: "An object, or a string that holds one."}
        cwd: {type: string, description: "Where relative paths start. By default, where the service was started."}
        read_only: {type: boolean, description: "The tool counts as @read-only."}
        hook: {$ref: "#/components/schemas/Hook"}
    Hook:
      type: object
      description: What `gatekeeper hook` sees on the agent's machine. With it, the service reads nothing on its own disk.
      required: [facts]
      properties:
        facts: {type: object, description: "As rules see them, in input.facts."}
        target: {type: string, description: "The part of Gatekeeper at which the call is aimed."}
        doubt: {type: string, description: "Why the arguments could be read in two ways."}
        detail: {type: object, description: "What patterns on arguments need besides. Without it, none lets the call through."}
        losses: {type: array, items: {type: string}, description: "What the call would destroy for good."}
        alias: {type: string, description: "The agent's own name for the tool."}
        under: {type: array, items: {$ref: "#/components/schemas/Under"}}
        session: {type: string}
        annotations: {type: object}
        bookkeeping: {type: boolean, description: "The modes and the budgets pass over the tool."}
        writes_plan: {type: boolean, description: "The call edits the agent's plan file."}
    Question:
      type: object
      required: [path, pattern]
      properties:
        path: {type: string}
        pattern: {type: string}
    Under:
      allOf: [{$ref: "#/components/schemas/Question"}]
      required: [holds]
      properties:
        holds: {type: boolean, description: "The path is, or lies in, what the pattern names."}
    Decide:
      allOf: [{$ref: "#/components/schemas/Scope"}, {$ref: "#/components/schemas/Call"}]
      properties:
        call_id: {type: string, maxLength: 512, description: "Without one, each request is a new call."}
        wait_ms: {type: integer, minimum: 0, maximum: 4294967295, description: "Ends a hold before approval.hold does."}
    Answer:
      type: object
      required: [verdict, rules, message, request, retry]
      properties:
        verdict: {enum: [allow, deny, pending]}
        rules: {type: array, items: {type: string}, description: "Those that refused or held the call."}
        message: {type: string, description: "For the model. It is empty if the call may run."}
        request: {type: string, description: "The id of the request for approval, or empty."}
        retry: {type: boolean, description: "The same call may be allowed later."}
    Result:
      allOf: [{$ref: "#/components/schemas/Scope"}]
      anyOf: [{required: [call_id]}, {required: [call]}]
      properties:
        call_id: {type: string}
        result: {description: "Any JSON value: the result, or the error."}
        status: {enum: [ok, tool_error, error, timeout, crashed, cancelled, unknown], default: ok}
        cost: {type: number, minimum: 0, maximum: 1000000000, description: "In dollars. It replaces the policy's price."}
        cost_micros: {type: integer, minimum: 0, description: "The same in millionths of a dollar. Give only one."}
        tokens: {type: integer, minimum: 0}
        call: {$ref: "#/components/schemas/Call", description: "With it, a result is judged even if its call is no longer kept."}
        aside: {type: boolean, description: "No decision was to precede it, as for the output of a background task."}
        cannot:
          type: object
          description: The replacements that the agent would not honour, each with the reason. The journal claims none of them.
          propertyNames: {enum: [masked, withheld]}
          additionalProperties: {type: string}
    Prompt:
      allOf: [{$ref: "#/components/schemas/Scope"}]
      properties:
        prompt: {type: string}
        plan: {type: string}
        elsewhere: {type: boolean, description: "The agent's files are on another machine, so the prompt starts no group of checkpoints."}
    End:
      allOf: [{$ref: "#/components/schemas/Scope"}]
      properties:
        turn: {type: boolean, description: "Only the agent's turn is over, so the run is not sealed."}
    Problem:
      type: object
      required: [error]
      properties:
        error: {type: string}
        questions: {type: array, items: {$ref: "#/components/schemas/Question"}, description: "To be answered in hook.under."}
