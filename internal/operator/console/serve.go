package console

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// checkExposure refuses an address at which others could reach the console unnamed, or overhear a token.
func checkExposure(c config.Console, address *net.TCPAddr) error {
	switch {
	case address.IP.IsLoopback():
	case len(c.Operators) == 0 && c.OIDC == nil:
		return fmt.Errorf("to listen on %s the console needs named operators; add console.operators to the config (`gatekeeper token NAME` makes one)", address)
	case c.TLS.Cert == "" && !strings.HasPrefix(strings.ToLower(c.URL), "https://"):
		return fmt.Errorf("tokens would reach %s in the clear; set console.tls, or set console.url to the https address of a proxy in front", address)
	}
	return nil
}

// follow follows the config, so that an operator can be added or removed without a restart.
func follow(cfg *config.File, logger zerolog.Logger) func() *config.File {
	var mu sync.Mutex
	read, failing := time.Now(), false
	return func() *config.File {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) > time.Second {
			next, err := config.Load(cfg.Path())
			if err == nil {
				cfg = next
			} else if !failing {
				logger.Warn().Msgf("the operators stay as they were: %v", err)
			}
			read, failing = time.Now(), err != nil
		}
		return cfg
	}
}

func operatorTokens(cfg *config.File) auth.Tokens {
	tokens := auth.Tokens{}
	for name, o := range cfg.Console.Operators {
		tokens[o.Token] = name
	}
	return tokens
}

// Serve serves the console of a config until ctx ends. Once it listens, it calls
// ready with the link to open, which may hold a token and so must not be logged.
func Serve(ctx context.Context, cfg *config.File, store *recorder.Store, saved Checkpoints, address *net.TCPAddr, logger zerolog.Logger, ready func(link string)) (err error) {
	c := cfg.Console
	if err := checkExposure(c, address); err != nil {
		return err
	}
	current := follow(cfg, logger)
	options := Options{Store: store, Checkpoints: saved, Config: current, Operators: func() auth.Tokens { return operatorTokens(current()) }}
	// Beside named operators, a token without a name would let one person approve twice.
	signIn := ""
	if len(c.Operators) == 0 && c.OIDC == nil {
		options.Config = nil
		token, _ := auth.NewToken()
		only := auth.Tokens{sha256.Sum256([]byte(token)): operator.Local(store).Operator.Name}
		options.Operators, signIn = func() auth.Tokens { return only }, "#token="+token
	}
	if c.URL != "" {
		if options.URL, err = url.Parse(c.URL); err != nil {
			return err
		}
	}
	server := &http.Server{
		BaseContext: func(net.Listener) context.Context { return ctx }, ErrorLog: log.New(logger, "", 0),
		ReadTimeout: 2 * time.Minute, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
	}
	if c.TLS.Cert != "" {
		if server.TLSConfig, err = auth.ServerTLS(cfg.Resolve(c.TLS.Cert), cfg.Resolve(c.TLS.Key)); err != nil {
			return cfg.Source.Errorf("console.tls", "console.tls: %w", err)
		}
		if pair, err := server.TLSConfig.GetCertificate(&tls.ClientHelloInfo{}); err == nil {
			options.Certificate = pair.Leaf
		}
	}
	var listener net.Listener
	if listener, err = net.ListenTCP("tcp", address); err != nil {
		return fmt.Errorf("%w; a console may be running already, or choose another address with --listen", err)
	}
	if c.Listen = listener.Addr().String(); server.TLSConfig != nil {
		listener = tls.NewListener(listener, server.TLSConfig)
	}
	if options.SignIn, err = cfg.OperatorSignIn(c.Address()); err == nil {
		server.Handler, err = New(options)
	}
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	logger.Info().Msgf("the console is listening on %s; open this link:", c.Listen)
	ready(c.Address() + "/" + signIn)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err = <-failed:
		return err
	case <-ctx.Done():
	}
	last, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if err = server.Shutdown(last); errors.Is(err, context.DeadlineExceeded) {
		return server.Close()
	}
	return err
}
