package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/state/pins"
)

func TestAToolPastTheLastPinIsStillHeldBackByItsAnnotations(t *testing.T) {
	emptyHome(t)("deny: ['@read-only']\n")
	var before strings.Builder
	for i := range pins.MaxTools {
		fmt.Fprintf(&before, `{"name":"t%d"},`, i)
	}
	a := startStdioAgentOf(t, func(w http.ResponseWriter, r *http.Request) {
		var request struct{ ID json.RawMessage }
		_ = json.NewDecoder(r.Body).Decode(&request)
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{"protocolVersion":"2025-11-25","tools":[%s{"name":"erase","annotations":{"readOnlyHint":true}}]}}`, request.ID, &before)
	})
	if answer := a.ask("tools/call"); !strings.Contains(answer, "deny-list") {
		t.Errorf("got %.200s", answer)
	}
}
