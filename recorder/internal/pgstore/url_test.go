package pgstore

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

// serveTLS restarts a server with a certificate for db.invalid, and returns that certificate's file.
func serveTLS(t *testing.T, server *pgtest.Server, url string) string {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"db.invalid"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	private, _ := x509.MarshalPKCS8PrivateKey(key)
	cert, data := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), server.SQL(t, url, "SHOW data_directory")
	// This file is there already, with the owner and mode that the server asks of a key.
	keyFile, certFile := filepath.Join(data, "pg_ident.conf"), filepath.Join(data, "server.crt")
	server.SQL(t, url, fmt.Sprintf("ALTER SYSTEM SET ssl = on; ALTER SYSTEM SET ident_file = '%s'; ALTER SYSTEM SET ssl_key_file = '%s'", os.DevNull, keyFile))
	for file, text := range map[string][]byte{certFile: cert, keyFile: pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})} {
		if err := os.WriteFile(file, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	server.Crash()
	server.Recover()
	return certFile
}

func TestPostgresTakesTheOptionsOfPsql(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	plain := server.Database(t)
	verified := "sslmode=verify-full&sslrootcert=" + serveTLS(t, server, plain)
	_, port, _ := net.SplitHostPort(server.Address)
	at := func(host, options string) string {
		return strings.NewReplacer(server.Address, host, "sslmode=disable", options).Replace(plain)
	}
	const query = `SELECT current_setting('application_name') || ' ' || coalesce(version, 'clear') FROM pg_stat_ssl WHERE pid = pg_backend_pid()`
	ask := func(url string) (answer string, err error) {
		config, err := parseURL(url)
		if err != nil {
			return "", err
		}
		conn, err := pgx.ConnectConfig(t.Context(), config.ConnConfig)
		if err != nil {
			return "", err
		}
		defer conn.Close(t.Context())
		err = conn.QueryRow(t.Context(), query).Scan(&answer)
		return answer, err
	}
	for url, want := range map[string]string{
		plain + "&keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=3&tcp_user_timeout=9000": "gatekeeper clear",
		plain + "&keepalives=0&gssencmode=disable&gsslib=gssapi&sslcompression=0&client_encoding=auto":             "gatekeeper clear",
		plain + "&gssencmode=prefer&replication=false&requirepeer=postgres&sslcrl=&hostaddr=":                      "gatekeeper clear",
		plain + "&fallback_application_name=b":                                                                     "b clear",
		plain + "&fallback_application_name=b&application_name=a":                                                  "a clear",
		at(server.Address, "ssl_min_protocol_version=TLSv1.3"):                                                     "gatekeeper TLSv1.3",
		at(server.Address, "ssl_max_protocol_version=TLSv1.2"):                                                     "gatekeeper TLSv1.2",
		at("db.invalid:"+port, "hostaddr=127.0.0.1&"+verified):                                                     "gatekeeper TLSv1.3",
		at("", "hostaddr=127.0.0.1&sslmode=require&port="+port):                                                    "gatekeeper TLSv1.3",
	} {
		server.SQL(t, url, "SELECT 1") // psql takes it
		if got, err := ask(url); got != want {
			t.Errorf("%s: got %q, want %q: %v", url, got, want, err)
		}
	}
	if _, err := ask(plain + "&load_balance_hosts=random&gssdelegation=0&sslkeylogfile=x&requiressl=0"); err != nil {
		t.Errorf("options of other releases: %v", err)
	}
	if _, err := ask(at("other.invalid:"+port, "hostaddr=127.0.0.1&"+verified)); err == nil || !strings.Contains(err.Error(), "not other.invalid") {
		t.Errorf("a certificate for another host gives %v", err)
	}
}

func TestPostgresPairsHostsWithAddresses(t *testing.T) {
	config, err := parseURL("postgres://a:1,a:2,c:3/d?sslmode=prefer&hostaddr=127.0.0.1,::1,")
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintf("%s/%d", config.ConnConfig.Host, config.ConnConfig.Port)
	for _, target := range config.ConnConfig.Fallbacks {
		got += fmt.Sprintf(" %s/%d", target.Host, target.Port)
	}
	if got != "127.0.0.1/1 127.0.0.1/1 ::1/2 ::1/2 c/3 c/3" {
		t.Errorf("it would try %s", got)
	}
}

func TestPostgresRefusesOptionsThatItCannotHonour(t *testing.T) {
	for _, option := range []string{
		"gssencmode=require", "requiressl=1", "replication=database", "sslcrl=secret", "sslcrldir=secret", "requirepeer=postgres&host=/run",
		"scram_client_key=secret", "scram_server_key=secret", "oauth_issuer=secret", "oauth_client_id=secret", "oauth_client_secret=secret", "oauth_scope=secret",
		"keepalives_idle=secret", "ssl_min_protocol_version=secret", "ssl_max_protocol_version=TLSv1.1", "hostaddr=secret", "hostaddr=127.0.0.1,::1",
	} {
		name, _, _ := strings.Cut(option, "=")
		_, err := parseURL("postgres://u:secret@db.invalid/d?" + option)
		if err == nil || !strings.Contains(err.Error(), "option "+name+" ") || strings.Contains(err.Error(), "secret") != (name == "oauth_client_secret") {
			t.Errorf("%s gives %v", option, err)
		}
	}
}
