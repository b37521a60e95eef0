//go:build gms_pure_go

package sqlserve

import (
	"crypto/tls"
	"fmt"
	"net"

	"github.com/dolthub/vitess/go/mysql"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/secure"
)

// rootUser is the one user of a server without credentials.
const rootUser = "root"

// caller is who has connected.
type caller struct {
	name  string
	right func() secure.Right
}

func (c caller) Get() *querypb.VTGateCallerID { return &querypb.VTGateCallerID{Username: c.name} }

// doorkeeper takes tokens for passwords. Only their hashes are known, so a token is sent whole, within TLS.
// Without a keyring it lets root in with no password.
type doorkeeper struct {
	keyring  *secure.Keyring
	needsTLS bool
}

func (d doorkeeper) AuthMethods() []mysql.AuthMethod {
	if d.keyring == nil {
		return []mysql.AuthMethod{mysql.NewMysqlNativeAuthMethod(d, d)}
	}
	return []mysql.AuthMethod{mysql.NewSha2CachingAuthMethod(d, d, d), mysql.NewMysqlClearAuthMethod(d, d)}
}

func (d doorkeeper) DefaultAuthMethodDescription() mysql.AuthMethodDescription {
	return d.AuthMethods()[0].Name()
}

func (doorkeeper) HandleUser(string, net.Addr) bool { return true }

func denied(user, remedy string) error {
	return mysql.NewSQLError(mysql.ERAccessDeniedError, mysql.SSAccessDeniedError, "Access denied for user '%.80s'; %s", secure.Redact(user), remedy)
}

func (d doorkeeper) UserEntryWithHash(c *mysql.Conn, _ []byte, user string, response []byte, _ net.Addr) (mysql.Getter, error) {
	// The protocol library says so too, but goes on.
	if _, encrypted := c.Conn.(*tls.Conn); d.needsTLS && !encrypted {
		return nil, denied(user, "connect with TLS")
	}
	if user != rootUser || len(response) > 0 {
		return nil, denied(user, "connect as root, with no password")
	}
	return caller{user, func() secure.Right { return secure.Admin }}, nil
}

func (d doorkeeper) UserEntryWithCacheHash(c *mysql.Conn, _ []byte, user string, response []byte, from net.Addr) (mysql.Getter, mysql.CacheState, error) {
	// A client with no password expects the verdict now.
	if len(response) <= 1 {
		_, err := d.UserEntryWithPassword(c, user, "", from)
		return nil, mysql.AuthRejected, err
	}
	return nil, mysql.AuthNeedMoreData, nil
}

func (d doorkeeper) UserEntryWithPassword(_ *mysql.Conn, user, password string, _ net.Addr) (mysql.Getter, error) {
	token := secure.HashOf(password)
	if d.keyring.Admit(token) == secure.Anyone {
		return nil, denied(user, "the password must be a token from kivi credentials")
	}
	// Any name may be given, so the token decides whose connections are whose.
	name := fmt.Sprintf("%.32s#%x", secure.Redact(user), token[:4])
	return caller{name, func() secure.Right { return d.keyring.RightOf(token) }}, nil
}

// listening returns nil without certificates.
func listening(certs *secure.Certs) *tls.Config {
	if certs == nil {
		return nil
	}
	config := certs.Listening().Clone()
	config.ClientAuth, config.NextProtos = tls.NoClientCert, nil
	return config
}
