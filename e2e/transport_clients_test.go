package e2e

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"testing"

	mcpclient "github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

//go:embed testdata/transport-client.mjs
var transportClientScript []byte

// The first of these is allowed, the second denied, and the third needs approval.
var threeTools = []string{"test_simple_text", "test_audio_content", "test_image_content"}

const threeToolsConfig = `
mode: approved
deny: [test_audio_content]
approval: {skip: [test_simple_text], elicit: true}
`

// A doorway is how a client reaches the gatekeeper.
type doorway struct {
	kind   string   // "stdio", "http" or "sse"
	target []string // a command, or a URL
	server string   // the kind that is behind it
}

// A sighting is what a client saw: the list, and which of the three calls failed.
type sighting struct {
	Tools  []string
	Failed []bool
}

func typescriptClient(major string) func(*testing.T, *harness.Sandbox, doorway) sighting {
	return func(t *testing.T, s *harness.Sandbox, door doorway) (seen sighting) {
		npm := harness.NPM(t, "@modelcontextprotocol/sdk@1.32.3", "@modelcontextprotocol/client@2.6.0")
		script := harness.Script(t, npm, "client.mjs", transportClientScript)
		cmd, stderr := s.Program(node22(t), append([]string{script, major, door.kind}, door.target...)...), &harness.Buffer{}
		cmd.Stderr = stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%v\n%s", err, stderr)
		}
		harness.Must(t, json.Unmarshal(out, &seen))
		return seen
	}
}

func goSDKClient(t *testing.T, s *harness.Sandbox, door doorway) (seen sighting) {
	link := map[string]sdk.Transport{
		"stdio": &sdk.CommandTransport{Command: s.Program(door.target[0], door.target[1:]...), TerminateDuration: harness.Patience},
		"http":  &sdk.StreamableClientTransport{Endpoint: door.target[0]},
		"sse":   &sdk.SSEClientTransport{Endpoint: door.target[0]},
	}[door.kind]
	session, err := sdk.NewClient(&sdk.Implementation{Name: "go-sdk", Version: "1"}, &sdk.ClientOptions{
		ElicitationHandler: func(context.Context, *sdk.ElicitRequest) (*sdk.ElicitResult, error) {
			return &sdk.ElicitResult{Action: "accept", Content: map[string]any{"approve": true}}, nil
		},
	}).Connect(t.Context(), link, nil)
	harness.Must(t, err)
	defer session.Close()
	for tool, err := range session.Tools(t.Context(), nil) {
		harness.Must(t, err)
		seen.Tools = append(seen.Tools, tool.Name)
	}
	for _, name := range threeTools {
		result, err := session.CallTool(t.Context(), &sdk.CallToolParams{Name: name})
		harness.Must(t, err)
		seen.Failed = append(seen.Failed, result.IsError)
	}
	return seen
}

type approvingUser struct{}

func (approvingUser) Elicit(context.Context, mcp.ElicitationRequest) (*mcp.ElicitationResult, error) {
	return &mcp.ElicitationResult{ElicitationResponse: mcp.ElicitationResponse{Action: "accept", Content: map[string]any{"approve": true}}}, nil
}

func mcpGoClient(t *testing.T, s *harness.Sandbox, door doorway) (seen sighting) {
	var link transport.Interface
	var err error
	switch door.kind {
	case "stdio":
		link = transport.NewStdioWithOptions(door.target[0], nil, door.target[1:], transport.WithCommandFunc(
			func(_ context.Context, name string, _, args []string) (*exec.Cmd, error) {
				return s.Program(name, args...), nil
			}))
	case "http":
		link, err = transport.NewStreamableHTTP(door.target[0])
	case "sse":
		link, err = transport.NewSSE(door.target[0])
	}
	harness.Must(t, err)
	options := []mcpclient.ClientOption{mcpclient.WithElicitationHandler(approvingUser{}), mcpclient.WithDiscoverTimeout(harness.Patience)}
	if door.server == "session" { // it answers server/discover with older revisions only, and mcp-go does not fall back from that
		options = append(options, mcpclient.WithLegacyProtocolOnly()) //nolint:staticcheck // the old handshake is what is tested
	}
	client := mcpclient.NewClient(link, options...)
	harness.Must(t, client.Start(t.Context()))
	defer client.Close()
	_, err = client.Initialize(t.Context(), mcp.InitializeRequest{Params: mcp.InitializeParams{ClientInfo: mcp.Implementation{Name: "mcp-go", Version: "1"}}})
	harness.Must(t, err)
	list, err := client.ListTools(t.Context(), mcp.ListToolsRequest{})
	harness.Must(t, err)
	for _, tool := range list.Tools {
		seen.Tools = append(seen.Tools, tool.Name)
	}
	for _, name := range threeTools {
		result, err := client.CallTool(t.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{Name: name}})
		harness.Must(t, err)
		seen.Failed = append(seen.Failed, result.IsError)
	}
	return seen
}

// serverOnOldSSE starts a Go SDK server on the 2024-11-05 transport, and returns its URL.
func serverOnOldSSE(t *testing.T) string {
	server := sdk.NewServer(&sdk.Implementation{Name: "old", Version: "1"}, nil)
	for _, name := range threeTools {
		sdk.AddTool(server, &sdk.Tool{Name: name}, func(context.Context, *sdk.CallToolRequest, struct{}) (*sdk.CallToolResult, any, error) {
			return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: "fine"}}}, nil, nil
		})
	}
	web := httptest.NewServer(sdk.NewSSEHandler(func(*http.Request) *sdk.Server { return server }, nil))
	t.Cleanup(web.Close)
	return web.URL
}

func TestRealClientsOnEveryPairing(t *testing.T) {
	t.Parallel()
	clients := map[string]func(*testing.T, *harness.Sandbox, doorway) sighting{
		"typescript-1": typescriptClient("1"), "typescript-2": typescriptClient("2"), "go-sdk": goSDKClient, "mcp-go": mcpGoClient,
	}
	for name, use := range clients {
		for _, kind := range []string{"stdio", "http", "sse"} {
			for _, upstream := range []string{"process", "session", "stateless", "sse"} {
				if kind == "sse" && upstream == "stateless" {
					continue
				}
				t.Run(name+"/"+kind+"/"+upstream, func(t *testing.T) {
					t.Parallel()
					// Nothing ties the first one's handshake to its calls, and mcp-go takes no requests over the old transport.
					askable := !slices.Contains([]string{"typescript-1/http/stateless", "mcp-go/sse/session", "mcp-go/sse/sse"}, name+"/"+kind+"/"+upstream)
					tryPairing(t, use, kind, upstream, askable, name != "typescript-1" && kind != "sse" && (upstream == "process" || upstream == "stateless"))
				})
			}
		}
	}
}

func tryPairing(t *testing.T, use func(*testing.T, *harness.Sandbox, doorway) sighting, kind, upstream string, askable, stateless bool) {
	s, config, want := harness.New(t), threeToolsConfig, "allow deny confirmed"
	if !askable {
		config, want = strings.Replace(config, "elicit: true", "hold: 1ms", 1), "allow deny pending"
	}
	args := []string{"--config", s.Write("config.yaml", config), "--run", "r"}
	switch upstream {
	case "process":
		args = append(args, "--", everythingServer(t))
	case "sse":
		args = append(args, "--url", serverOnOldSSE(t))
	default:
		args = append(args, "--url", everythingOnHTTP(t, s, upstream == "stateless"))
	}
	door := doorway{kind, append([]string{harness.Binary(t), "run"}, args...), upstream}
	if kind != "stdio" {
		door.target = []string{startServe(t, s, args...).base + map[string]string{"http": "/mcp", "sse": "/sse"}[kind]}
	}

	seen := use(t, s, door)
	if !slices.Contains(seen.Tools, threeTools[0]) || slices.Contains(seen.Tools, threeTools[1]) || !slices.Equal(seen.Failed, []bool{false, true, !askable}) {
		t.Errorf("the client saw %+v", seen)
	}
	var verdicts []string
	for _, record := range s.Records("r", "call") {
		verdicts = append(verdicts, record.Call.Verdict)
		if stateless && !strings.Contains(record.Line, `"protocol":"2026-07-28"`) {
			t.Errorf("both ends have 2026-07-28, but it was not used: %s", record.Line)
		}
	}
	if got := fmt.Sprint(verdicts); got != "["+want+"]" {
		t.Errorf("the journal has %s, want %s", got, want)
	}
}
