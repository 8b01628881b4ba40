package cli

import (
	"bufio"
	"context"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
)

const starterGives = "lets you undo the agent's changes, and asks before what cannot be undone"

// offerStarter offers to write the starter policy, if there is no config and no flag gives a policy.
// Away from a terminal, and in a dry run, it only names the command.
func (in *installation) offerStarter(flags *policyFlags) error {
	cfg, err := config.Load(in.configPath)
	if err != nil || cfg.Path() != "" || len(flags.typed) > 0 {
		return err
	}
	dir, err := config.Dir()
	if err != nil {
		return err
	}
	path := filepath.Join(dir, "config.yaml")
	if in.dryRun || !in.agrees("You have no policy yet. The starter policy "+starterGives+".", "Write it to "+path+"?") {
		in.log.Info().Msg("only baseline applies, as there is no policy; `gatekeeper policy init` writes one that " + starterGives)
		return nil
	}
	if err := in.createFile(path, config.Starter(enforce.Autonomous)); err != nil {
		return err
	}
	in.printf("Wrote %s\n\n", path)
	return nil
}

func (a *app) hintAtStarter(ctx context.Context, stage *rehearse.Stage, q rehearse.Question) {
	if question := stage.StarterAsks(ctx, q); question != "" {
		a.log.Info().Msg("baseline alone allows this. The starter policy (`gatekeeper policy init`, or the careful pack) would ask first: " + question)
	}
}

// agrees asks a question to which Enter says yes. Without a person to see it, the answer is no.
func (a *app) agrees(reason, question string) bool {
	for _, stream := range []any{a.stdin, a.stdout} {
		if f, ok := stream.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
			return false
		}
	}
	a.printf("%s\n%s [Y/n] ", reason, question)
	answer, err := bufio.NewReader(a.stdin).ReadString('\n')
	return err == nil && strings.HasPrefix("yes", strings.ToLower(strings.TrimSpace(answer)))
}
