//go:build linux

package main

import (
	"fmt"
	"net/http"
	"strings"
)

// anthropic is the Messages API, which Claude Code speaks.
type anthropic struct{}

func (anthropic) read(q request) (results []result, hasTools bool) {
	for _, message := range q.Messages {
		for _, block := range objects(message["content"]) {
			if block["type"] == "tool_result" {
				results = append(results, result{block["is_error"] == true, fmt.Sprint(block["content"])})
			}
		}
	}
	return results, len(q.Tools) > 0
}

func (anthropic) write(w http.ResponseWriter, q request, t turn) {
	block, delta, reason := object{"type": "text", "text": ""}, object{"type": "text_delta", "text": "done"}, "end_turn"
	if t.call != nil {
		block = object{"type": "tool_use", "id": t.id, "name": t.call.Name, "input": object{}}
		delta, reason = object{"type": "input_json_delta", "partial_json": string(t.call.Input)}, "tool_use"
	}
	usage := object{"input_tokens": 1, "output_tokens": 1}
	stream(w,
		object{"type": "message_start", "message": object{
			"id": "msg_" + t.id, "type": "message", "role": "assistant", "model": q.Model, "content": []any{}, "usage": usage,
		}},
		object{"type": "content_block_start", "index": 0, "content_block": block},
		object{"type": "content_block_delta", "index": 0, "delta": delta},
		object{"type": "content_block_stop", "index": 0},
		object{"type": "message_delta", "delta": object{"stop_reason": reason}, "usage": usage},
		object{"type": "message_stop"},
	)
}

// responses is OpenAI's Responses API, which Codex speaks.
type responses struct{}

func (responses) read(q request) (results []result, hasTools bool) {
	for _, item := range q.Input {
		if output, ended := item["output"]; ended {
			results = append(results, result{Text: fmt.Sprint(output)})
		}
		hasTools = hasTools || item["tools"] != nil
	}
	return results, hasTools || len(q.Tools) > 0
}

func (responses) write(w http.ResponseWriter, _ request, t turn) {
	var item object
	switch c := t.call; {
	case c == nil:
		item = object{"type": "message", "id": "msg_" + t.id, "role": "assistant", "content": []object{{"type": "output_text", "text": "done"}}}
	case c.Input[0] == '"':
		item = object{"type": "custom_tool_call", "call_id": t.id, "name": c.Name, "input": c.Input}
	default:
		item = object{"type": "function_call", "call_id": t.id, "name": c.Name, "arguments": string(c.Input)}
		if c.Namespace != "" {
			item["namespace"] = c.Namespace
		}
	}
	response := object{"id": "resp_" + t.id, "usage": object{"input_tokens": 1, "output_tokens": 1, "total_tokens": 2}}
	stream(w,
		object{"type": "response.created", "response": response},
		object{"type": "response.output_item.done", "item": item},
		object{"type": "response.completed", "response": response},
	)
}

// chat is OpenAI's Chat Completions API, which Copilot CLI and OpenCode speak.
type chat struct{}

func (chat) read(q request) (results []result, hasTools bool) {
	for _, message := range q.Messages {
		if message["role"] == "tool" {
			results = append(results, result{Text: fmt.Sprint(message["content"])})
		}
	}
	return results, len(q.Tools) > 0
}

func (chat) write(w http.ResponseWriter, q request, t turn) {
	message, reason := object{"role": "assistant", "content": "done"}, "stop"
	if t.call != nil {
		function := object{"name": t.call.Name, "arguments": string(t.call.Input)}
		message, reason = object{"role": "assistant", "tool_calls": []object{{"index": 0, "id": t.id, "type": "function", "function": function}}}, "tool_calls"
	}
	completion := func(kind, key string) object {
		return object{
			"id": "chat_" + t.id, "object": kind, "created": 1, "model": q.Model,
			"choices": []object{{"index": 0, key: message, "finish_reason": reason}},
			"usage":   object{"prompt_tokens": 1, "completion_tokens": 1, "total_tokens": 2},
		}
	}
	if !q.Stream {
		whole(w, completion("chat.completion", "message"))
		return
	}
	stream(w, completion("chat.completion.chunk", "delta"))
	fmt.Fprint(w, "data: [DONE]\n\n")
}

// gemini is the Gemini API.
type gemini struct{}

func (gemini) read(q request) (results []result, hasTools bool) {
	for _, content := range q.Contents {
		for _, part := range objects(content["parts"]) {
			if ended, ok := part["functionResponse"].(object); ok {
				response, _ := ended["response"].(object)
				results = append(results, result{response["error"] != nil, fmt.Sprint(response)})
			}
		}
	}
	return results, len(q.Tools) > 0 && len(objects(q.Tools[0]["functionDeclarations"])) > 0
}

func (gemini) write(w http.ResponseWriter, q request, t turn) {
	part := object{"text": "done"}
	if t.call != nil {
		part = object{"functionCall": object{"name": t.call.Name, "args": t.call.Input}}
	}
	answer := object{
		"candidates":    []object{{"index": 0, "finishReason": "STOP", "content": object{"role": "model", "parts": []object{part}}}},
		"usageMetadata": object{"promptTokenCount": 1, "candidatesTokenCount": 1, "totalTokenCount": 2},
		"totalTokens":   1, // for countTokens
	}
	if strings.Contains(q.path, ":stream") {
		stream(w, answer)
	} else {
		whole(w, answer)
	}
}
