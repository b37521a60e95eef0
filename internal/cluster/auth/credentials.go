package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	tokenPrefix = "kivi_"
	hashPrefix  = "sha256:"
)

var (
	tokens         = regexp.MustCompile(tokenPrefix + `[A-Z2-7]{26,}`)
	credentialName = regexp.MustCompile(`^\w[\w.@-]{0,63}$`)
)

// Hash is all that a node keeps of a token. A token is 128 random bits, so it needs no salt and no slow hash.
type Hash [sha256.Size]byte

// HashOf returns the hash of a token.
func HashOf(token string) Hash { return sha256.Sum256([]byte(token)) }

// Redact hides the tokens in a message, which may quote one that was put in the wrong place.
func Redact(message string) string { return tokens.ReplaceAllString(message, "[a token]") }

// Credential is a line of a file of credentials: its name, its right and the hash of its token.
type Credential struct {
	Name  string
	Right Right
	Hash  Hash
}

// ReadCredentials returns what a file lists.
func ReadCredentials(path string) ([]Credential, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the credentials: %w", err)
	}
	var list []Credential
	for i, line := range strings.Split(string(text), "\n") {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		c, ok := parseCredential(fields)
		if !ok {
			// The line is not quoted, since it may be a token.
			return nil, fmt.Errorf("%s line %d is not NAME RIGHT %sHASH; write the file with kivi credentials", path, i+1, hashPrefix)
		}
		list = append(list, c)
	}
	return list, nil
}

func parseCredential(fields []string) (c Credential, ok bool) {
	if len(fields) != 3 || !credentialName.MatchString(fields[0]) || c.Right.UnmarshalText([]byte(fields[1])) != nil {
		return c, false
	}
	digits, ok := strings.CutPrefix(fields[2], hashPrefix)
	hash, err := hex.DecodeString(digits)
	if !ok || err != nil || len(hash) != len(c.Hash) {
		return c, false
	}
	c.Name, c.Hash = fields[0], Hash(hash)
	return c, true
}

// Grant adds a credential to a file, which it creates if need be. The new token is passed to deliver and kept
// nowhere. If deliver fails, the file stays as it was.
func Grant(path, name string, right Right, deliver func(token string) error) error {
	if !credentialName.MatchString(name) {
		return fmt.Errorf("%q is not a name for a credential; use up to 64 letters, digits and _ . @ -", name)
	}
	return rewrite(path, func(list []Credential) ([]Credential, error) {
		if slices.ContainsFunc(list, func(c Credential) bool { return c.Name == name }) {
			return nil, fmt.Errorf("%s has a credential %q already; revoke it first, or take another name", path, name)
		}
		token := tokenPrefix + rand.Text()
		return append(list, Credential{name, right, HashOf(token)}), deliver(token)
	})
}

// WriteToken puts a token in a new file that only its owner can read.
func WriteToken(path, token string) error { return writeNew(path, secretMode, []byte(token+"\n")) }

// ReadToken returns the token in a file.
func ReadToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("reading the token: %w", err)
	}
	// Any other file that was named by mistake must not be sent.
	token := strings.TrimSpace(string(text))
	if token == "" || tokens.FindString(token) != token {
		return "", fmt.Errorf("%s does not hold a token from kivi credentials add", path)
	}
	return token, nil
}

// Revoke takes a credential out of a file.
func Revoke(path, name string) error {
	return rewrite(path, func(list []Credential) ([]Credential, error) {
		rest := slices.DeleteFunc(list, func(c Credential) bool { return c.Name == name })
		if len(rest) == len(list) {
			return nil, fmt.Errorf("%s has no credential %q", path, name)
		}
		return rest, nil
	})
}

// rewrite replaces a file atomically. The new file is also the lock, so that no change undoes a concurrent one.
func rewrite(path string, edit func([]Credential) ([]Credential, error)) error {
	draft, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_EXCL, publicMode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("another command is changing %s; if none is, remove %[1]s.new", path)
	} else if err != nil {
		return err
	}
	if err = errors.Join(writeEdited(draft, path, edit), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if err != nil {
		_ = os.Remove(draft.Name())
		return err
	}
	// A revocation must outlast a crash, on the systems that can sync a directory.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}

func writeEdited(draft *os.File, path string, edit func([]Credential) ([]Credential, error)) error {
	list, err := ReadCredentials(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// Whoever could read the old file must be able to read the new one, whatever the umask.
	if old, err := os.Stat(path); err == nil {
		if err := draft.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if list, err = edit(list); err != nil {
		return err
	}
	for _, c := range list {
		if _, err := fmt.Fprintf(draft, "%s %v %s%x\n", c.Name, c.Right, hashPrefix, c.Hash); err != nil {
			return err
		}
	}
	return draft.Sync()
}
