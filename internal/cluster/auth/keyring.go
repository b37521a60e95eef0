package auth

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
)

// Keyring is a file of credentials as a node last read it. It is safe for many goroutines.
type Keyring struct {
	path string
	// reading keeps an older version of the file from replacing a newer one.
	reading sync.Mutex
	rights  atomic.Pointer[map[Hash]Right]
}

// OpenKeyring reads a file of credentials. With no path it returns nil.
func OpenKeyring(path string) (*Keyring, error) {
	if path == "" {
		return nil, nil
	}
	k := &Keyring{path: path}
	return k, k.Reload()
}

// Reload reads the file again. After an error the last credentials stay in force.
func (k *Keyring) Reload() error {
	k.reading.Lock()
	defer k.reading.Unlock()
	list, err := ReadCredentials(k.path)
	if err != nil {
		return err
	}
	rights := make(map[Hash]Right, len(list))
	for _, c := range list {
		rights[c.Hash] = c.Right
	}
	k.rights.Store(&rights)
	return nil
}

// Follow reloads the file at each tick until ctx ends. It calls report with the first of each series of errors.
func (k *Keyring) Follow(ctx context.Context, tick time.Duration, report func(error)) {
	for failing := false; wait.Sleep(ctx, tick) == nil; {
		err := k.Reload()
		if err != nil && !failing {
			report(err)
		}
		failing = err != nil
	}
}

// Admit is RightOf for a client that connects. It reloads the file for an unknown token, which may just have been added.
func (k *Keyring) Admit(token Hash) Right {
	if k.RightOf(token) == Anyone {
		// Follow reports a file that can't be read.
		_ = k.Reload()
	}
	return k.RightOf(token)
}

// RightOf returns the right of a token, which is Anyone if it is not listed.
func (k *Keyring) RightOf(token Hash) Right { return (*k.rights.Load())[token] }
