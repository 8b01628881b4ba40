package enforce

import (
	"cmp"
	"errors"
	"maps"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// loadRisks checks the entries that packs add. They are followed only if a rule asks for a call's risks.
func (p *compiled) loadRisks() (err error) {
	own := map[string]string{}
	for _, pack := range p.engine.Packs() {
		maps.Copy(own, pack.Programs)
	}
	p.readsRisks = p.engine.Reads("facts.risks")
	if len(own) > 0 && !p.readsRisks {
		return &FieldError{Field: "packs", Err: errors.New("no pack asks about the risks in a .programs file; add careful")}
	}
	p.risks, err = commands.NewRisks(own)
	return err
}

// reach returns the facts by which checkpoints go, which take in the call's scripts on disk.
func (t *trial) reach() rego.Facts {
	env := t.where()
	env.Cwd = cmp.Or(t.call.Dir, env.Cwd)
	return facts.Reach(env, t.policy.risks, t.call.Tool, t.call.Args, t.input.Facts)
}
