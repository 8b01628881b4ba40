// Package tlsroots adds a user's certificate authorities to the system's.
package tlsroots

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// Load returns the system's roots and those in a PEM file.
func Load(file string) (*x509.CertPool, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, fmt.Errorf("reading the CA file: %w", err)
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s has no PEM certificate", file)
	}
	return roots, nil
}

// Client returns a client that also trusts the roots in a file, unless that is "".
func Client(file string) (*http.Client, error) {
	if file == "" {
		return &http.Client{}, nil
	}
	roots, err := Load(file)
	if err != nil {
		return nil, err
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	return &http.Client{Transport: transport}, nil
}
