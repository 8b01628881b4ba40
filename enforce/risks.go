package enforce

import (
	"errors"
	"maps"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
)

// loadRisks checks the entries that packs add. They are followed only if a rule asks for a call's risks.
func (c *compiled) loadRisks() (err error) {
	own := map[string]string{}
	for _, pack := range c.engine.Packs() {
		maps.Copy(own, pack.Programs)
	}
	c.readsRisks = c.engine.Reads("facts.risks")
	if len(own) > 0 && !c.readsRisks {
		return &FieldError{Field: "packs", Err: errors.New("no pack asks about the risks in a .programs file; add careful")}
	}
	c.risks, err = commands.NewRisks(own)
	return err
}
