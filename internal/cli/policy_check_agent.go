package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
)

// inPolicyNames returns a question about an agent's own tool as its hook would put it. With no agent named,
// only shells and patches are taken for one's: a name such as read_file is as likely to be a server's.
func (a *app) inPolicyNames(q rehearse.Question, name string) (rehearse.Question, error) {
	agents := agent.All()
	if named, known := agent.Named(name); known {
		agents = []agent.Agent{named}
	} else if name != "" {
		return q, fmt.Errorf("--agent %q is not one of %s", name, strings.Join(agent.Names(), ", "))
	}
	for _, client := range agents {
		if client.Tools == nil || q.Server != "" {
			continue
		}
		tools := client.Tools()
		known := tools[q.Tool]
		if known == "" || name == "" && (q.Tool == "Bash" || known != "Bash" && known != dialect.Patch) {
			continue
		}
		call, err := tools.Call(q.Tool, []byte(cmp.Or(string(q.Args), "{}")), "")
		if err != nil {
			return q, err
		}
		if call.Tool != q.Tool {
			a.log.Info().Msgf("policies know an agent's own %s as %s", q.Tool, call.Tool)
			q.Alias = q.Tool
		}
		q.Server, q.Tool, q.Args = call.Server, call.Tool, call.Args
		break
	}
	return q, nil
}
