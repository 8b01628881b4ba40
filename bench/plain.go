package main

import (
	"context"

	mcpclient "github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// plain is the proxy that one would write with an SDK: its client behind its server.
func plain(args []string) error {
	return proxyCommand(args, func(argv []string) error {
		upstream, err := mcpclient.NewStdioMCPClient(argv[0], nil, argv[1:]...)
		if err != nil {
			return err
		}
		defer upstream.Close()
		s, err := mirror(upstream)
		if err != nil {
			return err
		}
		return server.ServeStdio(s, server.WithWorkerPoolSize(16))
	}, func(addr, to string) error {
		if _, err := parseLoopback(to); err != nil {
			return err
		}
		upstream, err := mcpclient.NewStreamableHttpClient(to)
		if err != nil {
			return err
		}
		defer upstream.Close()
		s, err := mirror(upstream)
		if err != nil {
			return err
		}
		return listenAndServe(addr, server.NewStreamableHTTPServer(s))
	})
}

// mirror returns a server with the tools of another.
func mirror(upstream *mcpclient.Client) (*server.MCPServer, error) {
	ctx := context.Background()
	if err := upstream.Start(ctx); err != nil {
		return nil, err
	}
	if _, err := upstream.Initialize(ctx, mcp.InitializeRequest{Params: mcp.InitializeParams{ProtocolVersion: protocolVersion}}); err != nil {
		return nil, err
	}
	list, err := upstream.ListTools(ctx, mcp.ListToolsRequest{})
	if err != nil {
		return nil, err
	}
	s := server.NewMCPServer("plain", "1")
	for _, tool := range list.Tools {
		s.AddTool(tool, func(ctx context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return upstream.CallTool(ctx, mcp.CallToolRequest{Params: call.Params})
		})
	}
	return s, nil
}
