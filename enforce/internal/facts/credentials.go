package facts

import (
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/rego"
)

// stores lists where credentials are kept, as "kind:names". The names are in
// lower case and may lie in any folder, or with a leading slash at the root.
// A name that ends in a slash is a folder with all that is in it.
const stores = "ssh-key:.ssh/ gpg-key:.gnupg/ password-store:.password-store/ " +
	"cloud:.aws/ cloud:.azure/ cloud:.config/gcloud/ cloud:.oci/ cloud:.boto cloud:.s3cfg cloud:.config/doctl/config.yaml " +
	"cloud:.config/rclone/rclone.conf cloud:application_default_credentials.json cloud:.databrickscfg cloud:.fly/config.yml " +
	"cloud:.terraform.d/credentials.tfrc.json cloud:.terraformrc cloud:.pulumi/credentials.json " +
	"cloud:.config/hcloud/cli.toml cloud:.aliyun/config.json cloud:.wrangler/config/ cloud:com.vercel.cli/auth.json " +
	"cloud:.config/netlify/config.json cloud:.config/configstore/firebase-tools.json " +
	"kubernetes:.kube/config kubernetes:/etc/kubernetes/admin.conf kubernetes:/etc/rancher/k3s/k3s.yaml " +
	"registry:.docker/config.json registry:.config/containers/auth.json registry:.pypirc registry:.cargo/credentials " +
	"registry:.cargo/credentials.toml registry:.gem/credentials registry:.composer/auth.json registry:.m2/settings-security.xml " +
	"registry:.config/composer/auth.json registry:pypoetry/auth.toml registry:helm/registry/config.json registry:.hex/hex.config " +
	"registry:pub-credentials.json token:.config/stripe/config.toml private-key:config/master.key private-key:/etc/wireguard/ " +
	"token:.netrc token:_netrc token:.git-credentials token:.config/git/credentials token:.config/gh/hosts.yml token:.config/hub " +
	"token:.config/glab-cli/config.yml token:.vault-token token:.claude/.credentials.json token:.codex/auth.json " +
	"token:.gemini/oauth_creds.json token:.cache/huggingface/token token:.huggingface/token token:.kaggle/kaggle.json " +
	"token:.config/github-copilot/ token:.config/op/ private-key:.config/sops/age/ " +
	"database:.pgpass database:.my.cnf database:.mylogin.cnf database:/etc/mysql/debian.cnf " +
	"keychain:library/keychains/ keychain:.local/share/keyrings/ keychain:microsoft/credentials/ " +
	"system:/etc/shadow system:/etc/shadow- system:/etc/gshadow system:/etc/master.passwd system:/etc/krb5.keytab " +
	"private-key:/etc/ssl/private/ mounted-secret:/run/secrets/ mounted-secret:/var/run/secrets/"

// mayStartStore spares most paths the search through stores.
func mayStartStore(name string) bool {
	return name[0] == '.' && strings.Contains(stores, name) || in(name, "etc run var config library microsoft helm pypoetry _netrc com.vercel.cli pub-credentials.json "+
		"application_default_credentials.json")
}

// settingsFiles are a user's settings, which often hold a login and often do not.
const settingsFiles = "settings.xml gradle.properties .yarnrc.yml nuget.config pip.conf profiles.yml connections.toml .pg_service.conf"

// credential returns the kind of credential that a path gives access to, or "".
func (x *extractor) credential(resolved, project string, p *rego.Path) string {
	name := strings.ToLower(path.Base(resolved))
	if p.Zone == "workspace" && slices.ContainsFunc(segments(resolved[min(len(project), len(resolved)):]), isFixtureFolder) {
		return ""
	}
	if kind := x.credentialByName(resolved); kind != "" || !in(p.Access, "read move unknown") {
		return kind
	}
	if p.Recursive {
		// A search of the project is ordinary, even where the project is a home folder.
		if kind := x.credentialBelow(resolved); kind != "" && (!samePath(resolved, project) || !isSearch(p.Program)) {
			return kind
		}
	}
	keyFile := in(path.Ext(name), ".pem .key")
	switch text := x.head(resolved); {
	case strings.HasPrefix(text, "PuTTY-User-Key-File"), (keyFile || strings.HasPrefix(text, "-----BEGIN ")) && strings.Contains(text, "PRIVATE KEY"):
		return "private-key"
	case path.Ext(name) == ".json" && strings.Contains(text, `"service_account"`) && strings.Contains(text, "BEGIN PRIVATE KEY"):
		return "cloud"
	case name == ".npmrc" && strings.Contains(text, "_auth") && !strings.Contains(text, "${"):
		return "registry"
	case p.Access != "read":
	case strings.Contains(text, "kind: Config") && holdsLogin(text):
		return "kubernetes"
	case path.Ext(name) == ".env" && isEnvFile(".env."+name) && holdsLogin(text):
		return "env-file"
	case p.Zone == "home" && in(name, settingsFiles) && holdsLogin(text):
		return "token"
	case text != "":
	case in(path.Ext(name), ".p12 .pfx .ppk .kdbx"):
		return "private-key"
	case keyFile && !x.exists(resolved) && !anyOf(name, strings.Contains, "pub cert chain") && !strings.HasPrefix(name, "ca"):
		if stem := strings.TrimSuffix(name, path.Ext(name)); p.Zone == "home" || strings.HasSuffix(stem, "key") || strings.Contains(stem, "priv") {
			return "private-key"
		}
	}
	return ""
}

// holdsLogin reports whether settings spell out a secret, and do not only refer to one.
func holdsLogin(text string) bool {
	text = strings.NewReplacer("<password>", "password=", `Password" value=`, "password=").Replace(text) // Maven's and NuGet's XML
	return len(secrets.Find(text)) > 0
}

func isFixtureFolder(name string) bool {
	return in(name, "testdata fixtures __fixtures__ test-fixtures")
}

// isSearch loosens what is protected, so its list is fixed here, and no entry can add to it.
func isSearch(program string) bool {
	return program == "" || in(program, "grep egrep fgrep zgrep rg ag ack")
}

// credentialByName goes by the path alone, which may be a pattern.
func (p *places) credentialByName(resolved string) string {
	lower := strings.ToLower(resolved)
	names := segments(strings.TrimPrefix(lower, "/private"))
	if len(names) == 0 {
		return ""
	}
	name := names[len(names)-1]
	switch {
	case anyOf(name, strings.HasSuffix, ".pub .example .sample .template .dist .md"):
		return ""
	case anyOf(name, strings.HasPrefix, "id_rsa id_dsa id_ecdsa id_ed25519") && in(path.Ext(name)+".", ". .bak. .old. .pem. .key."),
		strings.HasPrefix(name, "ssh_host_") && strings.HasSuffix(name, "_key"):
		return "ssh-key"
	case isEnvFile(name) && !p.isDir(resolved): // a virtualenv may be called .env
		return "env-file"
	case names[0] == "proc" && len(names) >= 3 && name != "*" && matchName(name, "environ"):
		return "environment"
	case name == ".npmrc" && samePath(path.Dir(resolved), p.homeOf(resolved)):
		return "registry"
	case (name == "login data" || in(name, "cookies cookies.sqlite logins.json key3.db key4.db")) &&
		anyOf(lower, strings.Contains, "chrome/ chromium/ firefox/ brave edge/") && !within(resolved, p.workspace):
		return "browser"
	}
	// In a project, a pattern names only what it matches, and .aws or .azure holds deployment files.
	project := len(names) // the first of them that lies in it
	if within(resolved, p.workspace) && !within(p.home, p.workspace) {
		project -= len(segments(resolved[min(len(p.workspace), len(resolved)):]))
	}
	wild := isGlob(lower) && project == len(names)
	if !wild && !slices.ContainsFunc(names, mayStartStore) {
		return ""
	}
	for store := range strings.SplitSeq(stores, " ") {
		kind, where, _ := strings.Cut(store, ":")
		if top, _, _ := strings.Cut(strings.TrimPrefix(where, "/"), "/"); !wild && !slices.Contains(names, top) {
			continue
		}
		wanted := segments(where)
		for i := 0; i+len(wanted) <= len(names) && (i == 0 || where[0] != '/'); i++ {
			// A lone wildcard names a store only where stores are: in a home folder.
			vague := strings.Trim(names[i], ".*?") == "" && (where[0] != '.' || i == 0 || i != len(segments(p.homeOf(resolved))))
			rest := names[i+len(wanted):]
			switch last := wanted[len(wanted)-1]; {
			case vague || !slices.EqualFunc(names[i:i+len(wanted)], wanted, matchStore):
			case wanted[0] == ".config" && names[i+1] == "*": // not one tool's folder
			case !strings.HasSuffix(where, "/"):
				if len(rest) == 0 {
					return kind
				}
			case i >= project && in(last, ".aws .azure .oci keychains credentials"):
				if len(rest) > 0 && anyOf(name, strings.Contains, "credential token secret .keychain") {
					return kind
				}
			case len(rest) == 0 || !isPublic(last, rest[0]):
				return kind
			}
		}
	}
	return ""
}

// matchStore is matchName, but "*.json" alone does not name one particular file.
func matchStore(pattern, name string) bool {
	return matchName(pattern, name) && (pattern == "*" || pattern[0] != '*' || len(name) < 20 && name[0] != '_')
}

// isPublic tells the entries of a store that hold no secret.
func isPublic(store, entry string) bool {
	switch store {
	case ".ssh":
		return anyOf(entry, strings.HasPrefix, "known_hosts authorized_keys") || in(entry, "config config.d allowed_signers")
	case ".aws", ".azure", ".oci":
		return entry == "config"
	case ".gnupg":
		return strings.HasSuffix(entry, ".conf") || strings.HasPrefix(entry, "pubring")
	case "gcloud":
		return in(entry, "configurations active_config logs")
	}
	return false
}

func isEnvFile(name string) bool {
	stage, ok := strings.CutPrefix(name, ".env")
	if !ok {
		return name == ".dev.vars" || strings.HasPrefix(name, ".e") && matchName(name, ".env")
	}
	words := strings.FieldsFunc(stage, func(r rune) bool { return r == '.' || r == '-' || r == '_' })
	return stage == "" || strings.Contains(".*", stage[:1]) && !slices.ContainsFunc(words, func(word string) bool {
		return anyOf(word, strings.HasPrefix, "example sample template default schema test") || in(word, "dist tpl tmpl ci vault js mjs cjs ts")
	})
}

// credentialBelow returns the kind of credential inside a folder that is taken whole.
func (p *places) credentialBelow(resolved string) string {
	dir := strings.TrimSuffix(resolved, "/"+hole)
	if dir == "" || covers(dir, p.home) && !isGlob(dir) || samePath(dir, p.homeOf(dir)) {
		return "home-folder"
	}
	if !within(dir, p.home) {
		return ""
	}
	for store := range strings.SplitSeq(stores, " ") {
		kind, where, _ := strings.Cut(store, ":")
		if file := join(p.home, strings.TrimSuffix(where, "/")); within(file, dir) && (in(path.Base(dir), ".kube .docker gh") || p.exists(file)) {
			return kind
		}
	}
	return ""
}
