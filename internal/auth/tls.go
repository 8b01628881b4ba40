package auth

import (
	"crypto/tls"
	"sync"
	"time"
)

// ServerTLS returns the config of a server with a certificate and a key in PEM
// files. It reads them again at most once a second, as they may have been renewed.
func ServerTLS(certFile, keyFile string) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	current, read := &pair, time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) > time.Second {
			read = time.Now()
			if pair, err := tls.LoadX509KeyPair(certFile, keyFile); err == nil { // otherwise a renewal is half done
				current = &pair
			}
		}
		return current, nil
	}}, nil
}
