//go:build gms_pure_go

package sqlserve

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// rootUser is the one user of a server without credentials.
const rootUser = "root"

// caller is who has connected.
type caller struct {
	name  string
	right func() auth.Right
}

func (c caller) Get() *querypb.VTGateCallerID { return &querypb.VTGateCallerID{Username: c.name} }

// authenticator takes tokens for passwords. Only their hashes are known, so a token is sent whole, within TLS.
// Without a keyring it lets root in with no password.
type authenticator struct {
	keyring *auth.Keyring
	// methods starts with the one that the greeting names.
	methods []authMethod
}

func newAuthenticator(s *Server, keyring *auth.Keyring) authenticator {
	if keyring == nil {
		// Old clients know only the first, and MySQL 9 only the second.
		return authenticator{nil, []authMethod{{s, mysql.MysqlNativePassword}, {s, mysql.CachingSha2Password}}}
	}
	return authenticator{keyring, []authMethod{{s, mysql.CachingSha2Password}, {s, mysql.MysqlClearPassword}}}
}

func (a authenticator) AuthMethods() (methods []mysql.AuthMethod) {
	for _, m := range a.methods {
		methods = append(methods, m)
	}
	return methods
}

func (a authenticator) DefaultAuthMethodDescription() mysql.AuthMethodDescription {
	return a.methods[0].name
}

// methodFor returns the method that a client asks for, or else the first.
func (a authenticator) methodFor(name mysql.AuthMethodDescription) authMethod {
	return a.methods[max(0, slices.IndexFunc(a.methods, func(m authMethod) bool { return m.name == name }))]
}

func denied(user, remedy string) error {
	return mysql.NewSQLError(mysql.ERAccessDeniedError, mysql.SSAccessDeniedError, "Access denied for user '%.80s'; %s", auth.Redact(user), remedy)
}

// authenticate checks a password. Without a keyring the password must be empty, so a scrambled one can be checked too.
func (a authenticator) authenticate(user, password string) (mysql.Getter, error) {
	if a.keyring == nil {
		if user != rootUser || password != "" {
			return nil, denied(user, "connect as root, with no password")
		}
		return caller{user, func() auth.Right { return auth.Admin }}, nil
	}
	token := auth.HashOf(password)
	if a.keyring.Admit(token) == auth.Anyone {
		return nil, denied(user, "the password must be a token from kivi credentials")
	}
	// Any name may be given, so the token decides whose connections are whose.
	name := fmt.Sprintf("%.32s#%x", auth.Redact(user), token[:4])
	return caller{name, func() auth.Right { return a.keyring.RightOf(token) }}, nil
}

// authMethod is one of MySQL's authentication plugins. The library's own serve neither COM_CHANGE_USER nor,
// without TLS, caching_sha2_password. A server with a keyring has required TLS before any of this runs.
type authMethod struct {
	server *Server
	name   mysql.AuthMethodDescription
}

func (m authMethod) Name() mysql.AuthMethodDescription { return m.name }
func (authMethod) HandleUser(*mysql.Conn, string) bool { return true }
func (authMethod) AllowClearTextWithoutTLS() bool      { return true }

func (authMethod) AuthPluginData() ([]byte, error) {
	salt, err := mysql.NewSalt()
	return append(salt, 0), err
}

func (m authMethod) HandleAuthPluginData(conn *mysql.Conn, user string, _, response []byte, _ net.Addr) (mysql.Getter, error) {
	return m.verify(m.server.clientOf(conn), user, response)
}

// verify takes the client's answer to the salt, and asks for the password itself if that is needed.
func (m authMethod) verify(c *client, user string, response []byte) (_ mysql.Getter, err error) {
	// A client with no password sends at most a zero, and expects the verdict now.
	if m.server.authenticator.keyring != nil && m.name == mysql.CachingSha2Password && len(response) > 1 {
		if response, err = c.ask([]byte{mysql.AuthMoreDataPacket, mysql.CachingSha2FullAuth}); err != nil {
			return nil, err
		}
	}
	return m.server.authenticator.authenticate(user, strings.TrimSuffix(string(response), "\x00"))
}

// challenge has a client log in by this method, with a new salt.
func (m authMethod) challenge(c *client, user string) (mysql.Getter, error) {
	salt, err := m.AuthPluginData()
	if err != nil {
		return nil, err
	}
	response, err := c.ask(slices.Concat([]byte{mysql.AuthSwitchRequestPacket}, []byte(m.name), []byte{0}, salt))
	if err != nil {
		return nil, err
	}
	return m.verify(c, user, response)
}

// tlsConfig returns nil without certificates.
func tlsConfig(certs *auth.Certs) *tls.Config {
	if certs == nil {
		return nil
	}
	config := certs.Listening().Clone()
	config.ClientAuth, config.NextProtos = tls.NoClientCert, nil
	return config
}
