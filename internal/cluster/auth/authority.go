package auth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

const (
	year              = 365 * 24 * time.Hour
	authorityValidity = 20 * year
	nodeValidity      = 5 * year
	// backdating lets a machine whose clock is behind accept a new certificate.
	backdating = 24 * time.Hour

	secretMode, publicMode, dirMode fs.FileMode = 0o600, 0o644, 0o700
)

var hostName = regexp.MustCompile(`^\w[\w-]{0,62}(\.\w[\w-]{0,62})*$`)

// Authority is a CA with its key.
type Authority struct {
	// File is the path of its certificate, which clients need.
	File string
	// Made is set if OpenAuthority has created the CA.
	Made bool

	dir  string
	pair tls.Certificate
}

// OpenAuthority reads the CA in dir, or makes one if there is none.
func OpenAuthority(dir string) (*Authority, error) {
	a := &Authority{File: filepath.Join(dir, caName), dir: dir}
	keyFile := filepath.Join(dir, caKeyName)
	if a.Made = !exists(a.File) && !exists(keyFile); a.Made {
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: "KiVi CA " + rand.Text()[:8]}, NotAfter: time.Now().Add(authorityValidity),
			IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
		}
		if err := os.MkdirAll(dir, dirMode); err != nil {
			return nil, err
		}
		if err := issue(template, nil, a.File, keyFile); err != nil {
			return nil, err
		}
	}
	var err error
	if a.pair, err = tls.LoadX509KeyPair(a.File, keyFile); err != nil {
		return nil, fmt.Errorf("the CA in %s needs both %s and %s: %w", dir, caName, caKeyName, err)
	}
	return a, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// CheckHost returns an error unless a certificate can name host.
func CheckHost(host string) error {
	if ip := net.ParseIP(host); ip == nil && !hostName.MatchString(host) || ip.IsUnspecified() {
		return fmt.Errorf("%q is not a host's name or IP address; give what others dial, without a port", host)
	}
	return nil
}

// MakeNode writes all that one node needs into a new directory, which is named
// for the first of its hosts. The certificate is also good for loopback.
func (a *Authority) MakeNode(hosts ...string) (dir string, err error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: hosts[0]}, NotAfter: time.Now().Add(nodeValidity),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if a.pair.Leaf.NotAfter.Before(template.NotAfter) {
		template.NotAfter = a.pair.Leaf.NotAfter
	}
	all := slices.Concat(hosts, []string{"localhost", "127.0.0.1", "::1"})
	slices.Sort(all)
	for _, host := range slices.Compact(all) {
		if err := CheckHost(host); err != nil {
			return "", err
		}
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	dir = filepath.Join(a.dir, hosts[0])
	if err := os.Mkdir(dir, dirMode); errors.Is(err, fs.ErrExist) {
		return "", fmt.Errorf("%s exists, and no key is ever overwritten; to renew it, move it away first", dir)
	} else if err != nil {
		return "", err
	}
	err = errors.Join(
		issue(template, &a.pair, filepath.Join(dir, certName), filepath.Join(dir, keyName)),
		writePEM(filepath.Join(dir, caName), publicMode, "CERTIFICATE", a.pair.Leaf.Raw))
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(dir))
	}
	return dir, nil
}

// issue writes a new key and its certificate. Without a signer it signs itself.
func issue(template *x509.Certificate, signer *tls.Certificate, certFile, keyFile string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore, template.BasicConstraintsValid = time.Now().Add(-backdating), true
	parent, parentKey := template, crypto.PrivateKey(key)
	if signer != nil {
		parent, parentKey = signer.Leaf, signer.PrivateKey
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), parentKey)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := writePEM(keyFile, secretMode, "PRIVATE KEY", secret); err != nil {
		return err
	}
	return writePEM(certFile, publicMode, "CERTIFICATE", cert)
}

func writePEM(path string, mode fs.FileMode, kind string, der []byte) error {
	return writeNew(path, mode, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

// writeNew makes a file that must not exist, and leaves none if it fails.
func writeNew(path string, mode fs.FileMode, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
