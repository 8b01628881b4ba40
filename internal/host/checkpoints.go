package host

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// maxShown bounds a command or a prompt in the list of what can be undone.
const maxShown = 300

// checkpoints are the [enforce.Checkpoints] of a process.
type checkpoints struct {
	store   *recorder.Store
	tell    func(line string)                     // the user
	confine func(context.Context) context.Context // to where git may run

	warned sync.Map // by run
}

// Foresight returns the checkpoints for a gate that only explains, and admits no call.
func Foresight(store *recorder.Store) enforce.Checkpoints {
	return &checkpoints{store: store, tell: func(string) {}, confine: func(ctx context.Context) context.Context { return ctx }}
}

// project returns a folder's project, and the context for all that is asked of it.
func (s *checkpoints) project(ctx context.Context, dir string) (context.Context, *workspace.Project) {
	ctx = s.confine(ctx)
	return ctx, workspace.FindProject(ctx, s.store.Home(), dir)
}

func intentOf(c enforce.Change) workspace.Intent {
	var args struct{ Content, Contents *string }
	if slices.ContainsFunc(c.Facts.Paths, func(p rego.Path) bool { return p.Access == "write" && p.Program == "" }) {
		_ = json.Unmarshal(c.Call.Args, &args) // other shapes replace nothing
	}
	content := cmp.Or(args.Content, args.Contents)
	return workspace.Intent{
		Replaces: content != nil, Empties: content != nil && strings.TrimSpace(*content) == "",
		Run: c.Run, Session: c.Call.Origin.Session, Key: c.Key, Dir: cmp.Or(c.Call.Dir, c.Workspace), BuiltIn: c.Call.Server == "", Facts: c.Facts,
	}
}

func (s *checkpoints) Losses(ctx context.Context, c enforce.Change, on bool) []string {
	in := intentOf(c)
	if !in.MayDestroy() {
		return nil
	}
	ctx, project := s.project(ctx, c.Workspace)
	return project.Losses(ctx, in, on)
}

func (s *checkpoints) Before(ctx context.Context, c enforce.Change) []string {
	in := intentOf(c)
	in.Command = commandOf(c)
	ctx, project := s.project(ctx, c.Workspace)
	losses, err := project.Before(ctx, in)
	s.warn(c.Run, err)
	return losses
}

func (s *checkpoints) After(ctx context.Context, c enforce.Change, reported bool) {
	ctx, project := s.project(ctx, c.Workspace)
	note, err := project.After(ctx, c.Key, reported)
	if note != "" {
		s.tell(note)
	}
	s.warn(c.Run, err)
}

func (s *checkpoints) Cancel(ctx context.Context, c enforce.Change) {
	ctx, project := s.project(ctx, c.Workspace)
	s.warn(c.Run, project.Cancel(ctx, c.Key))
}

// warn tells the user once in a run, among all its processes, that checkpoints fall short.
func (s *checkpoints) warn(run string, fault error) {
	if fault == nil {
		return
	}
	if _, done := s.warned.LoadOrStore(run, true); done {
		return
	}
	first := true
	_ = s.store.Files().Edit(recorder.RunFile(run, state.UndoWarned), func(mark []byte) ([]byte, error) { // or it is said again
		first = len(mark) == 0
		return []byte("1"), nil
	})
	if first {
		s.tell(plain.Line(fmt.Sprintf("Undo does not cover everything: %v. Calls that are seen to destroy what is not saved are held.", fault)))
	}
}

// commandOf words a call for the list: its command line, or else its tool and first path.
func commandOf(c enforce.Change) string {
	var args struct{ Command string }
	if json.Unmarshal(c.Call.Args, &args) == nil && args.Command != "" && len(c.Facts.Commands) > 0 {
		return shown(args.Command)
	}
	text := (&recorder.Call{Server: c.Call.Server, Tool: c.Call.Tool}).Name()
	if len(c.Facts.Paths) > 0 {
		text += " " + strings.TrimPrefix(c.Facts.Paths[0].Typed, c.Workspace+"/")
	}
	return shown(text)
}

// shown masks more than it keeps, so that no secret is cut in two first.
func shown(text string) string {
	return plain.Valid(content.Cut(secrets.Mask(content.Cut(text, 64<<10)), maxShown))
}

// tell passes a line on to the user. A hook has it in its reply, from [Host.Notes].
func (h *Host) tell(line string) {
	if h.Owner != recorder.OwnerHook {
		h.Log.Warn().Msg(line)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.notes = append(h.notes, line)
}

// Notes returns what a hook is to tell the user of checkpoints.
func (h *Host) Notes() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return strings.Join(h.notes, " ")
}

// Prompted groups the calls that follow under what the user has said in a session.
func (h *Host) Prompted(ctx context.Context, gate *enforce.Gate, run, session, text string) {
	if dir, on := gate.Undo(); on {
		ctx, project := h.checkpoints.project(ctx, dir)
		h.checkpoints.warn(run, project.Prompt(ctx, run, session, shown(text)))
	}
}
