// Package auth has the certificates that identify nodes ([Certs], made by an [Authority]), and the tokens that
// identify clients and give them a [Right] ([Credential], checked by a [Keyring]).
//
// A cluster has a certificate authority (CA) of its own, which signs only nodes. So whoever shows a certificate of that CA is a node.
package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"
)

// The files of a node's directory of certificates. The CA's own directory has its key too.
const (
	caName    = "ca.crt"
	caKeyName = "ca.key"
	certName  = "node.crt"
	keyName   = "node.key"
)

// Certs is a node's certificate and its CA. A nil *Certs is a node without TLS, whose configurations are nil.
type Certs struct {
	// CAFile, CertFile and KeyFile are the paths of the PEM files.
	CAFile, CertFile, KeyFile string

	authority *x509.CertPool
	own       tls.Certificate
}

// Load reads a node's directory, as MakeNode writes it. With no directory it returns nil.
func Load(dir string) (*Certs, error) {
	if dir == "" {
		return nil, nil
	}
	c := &Certs{CAFile: filepath.Join(dir, caName), CertFile: filepath.Join(dir, certName), KeyFile: filepath.Join(dir, keyName)}
	var err error
	if c.own, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile); err != nil {
		return nil, fmt.Errorf("%s is not one node's directory from kivi certs: %w", dir, err)
	}
	if c.authority, err = readAuthority(c.CAFile); err != nil {
		return nil, err
	}
	between := x509.NewCertPool()
	for _, der := range c.own.Certificate[1:] {
		if cert, err := x509.ParseCertificate(der); err == nil {
			between.AddCert(cert)
		}
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		if _, err := c.own.Leaf.Verify(x509.VerifyOptions{Roots: c.authority, Intermediates: between, KeyUsages: []x509.ExtKeyUsage{usage}}); err != nil {
			return nil, fmt.Errorf("%s is not a valid node certificate of %s: %w", c.CertFile, c.CAFile, err)
		}
	}
	return c, nil
}

func readAuthority(path string) (*x509.CertPool, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the CA's certificate: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate; give a PEM file, such as the %s that kivi certs made", path, caName)
	}
	return pool, nil
}

// Covers returns an error unless the certificate is valid for host.
func (c *Certs) Covers(host string) error {
	if c == nil {
		return nil
	}
	if err := c.own.Leaf.VerifyHostname(host); err != nil {
		return fmt.Errorf("%s is not for %s, which others dial; make one that is with kivi certs: %w", c.CertFile, host, err)
	}
	return nil
}

// Expiry returns the end of the node's certificate.
func (c *Certs) Expiry() time.Time { return c.own.Leaf.NotAfter }

// Listening returns the configuration of a node's listener. A client shows no certificate; see IsNode.
func (c *Certs) Listening() *tls.Config {
	if c == nil {
		return nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.own}, SessionTicketsDisabled: true,
		ClientCAs: c.authority, ClientAuth: tls.VerifyClientCertIfGiven,
	}
}

// Dialing returns the configuration with which a node calls another.
func (c *Certs) Dialing() *tls.Config {
	if c == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.own}, RootCAs: c.authority}
}

// Trusting returns the configuration of a client that accepts the nodes of one CA.
func Trusting(caFile string) (*tls.Config, error) {
	authority, err := readAuthority(caFile)
	if err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: authority}, nil
}

// Overriding returns a copy of config, which may be nil, with another CA or another certificate. An empty path changes nothing.
func Overriding(config *tls.Config, caFile, certFile, keyFile string) (_ *tls.Config, err error) {
	if caFile+certFile+keyFile == "" {
		return config, nil
	}
	if config = config.Clone(); config == nil {
		config = new(tls.Config)
	}
	// The server is not a KiVi node, and may lack TLS 1.3.
	config.MinVersion = tls.VersionTLS12
	if caFile != "" {
		if config.RootCAs, err = readAuthority(caFile); err != nil {
			return nil, err
		}
	}
	if (certFile == "") != (keyFile == "") {
		return nil, errors.New("a certificate and its key must be given together")
	}
	if certFile != "" {
		config.Certificates = make([]tls.Certificate, 1)
		config.Certificates[0], err = tls.LoadX509KeyPair(certFile, keyFile)
	}
	return config, err
}

// IsNode reports whether the other end of a connection, whose handshake is over, has shown a node's certificate.
func IsNode(conn net.Conn) bool {
	secured, ok := conn.(interface{ ConnectionState() tls.ConnectionState })
	return ok && len(secured.ConnectionState().VerifiedChains) > 0
}
