package demo

import (
	"context"
	"io"
	"os"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// Serve is the demo's MCP server. It reads and writes notes in the working directory.
func Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	notes, err := os.OpenRoot(".")
	if err != nil {
		return err
	}
	defer notes.Close()
	name := mcp.WithString("name", mcp.Required())
	s := server.NewMCPServer("notes", "1.0.0")
	s.AddTool(mcp.NewTool("read_note", name, mcp.WithReadOnlyHintAnnotation(true)),
		func(_ context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			text, err := notes.ReadFile(call.GetString("name", ""))
			return mcp.NewToolResultText(string(text)), err
		})
	s.AddTool(mcp.NewTool("write_note", name, mcp.WithString("text", mcp.Required())),
		func(_ context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText("saved"), notes.WriteFile(call.GetString("name", ""), []byte(call.GetString("text", "")), 0o600)
		})
	return server.NewStdioServer(s).Listen(ctx, in, out)
}
