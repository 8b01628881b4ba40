package install

import "testing"

func TestAHookThatIsNotWaitedForIsPartial(t *testing.T) {
	client := newInstaller(t, "").Client
	for member, partial := range map[string]bool{`"async":false`: false, `"async":true`: true, `"asyncRewake":true`: true} {
		doc := parse(`{"hooks":{"PreToolUse":[{"hooks":[{"type":"command","command":"gatekeeper hook claude",`+member+`}]}]}}`, false)
		if hooks := doc.hooks(client); len(hooks) != 1 || hooks[0].Partial != partial {
			t.Errorf("%s: got %+v", member, hooks)
		}
	}
}
