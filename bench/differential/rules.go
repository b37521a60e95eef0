package main

import (
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
)

// rulesOff returns the optimizer's rules that are off in the second run of the nth statement: each in turn, and then all.
func rulesOff(n int) []string {
	if n %= len(optimizer.Rules) + 1; n < len(optimizer.Rules) {
		return optimizer.Rules[n : n+1]
	}
	return optimizer.Rules
}

// switches is held while a trial sets the rules and the kernels, which are those of the whole process. Trials still overlap, since
// DuckDB takes most of the time.
var switches sync.Mutex

// withAndWithout runs a check with all rules on, and then with some off. The check puts comment before the statement. That gives each
// set of rules a text of its own, so that no run takes the cached plan of another, or displaces it.
func (t *trial) withAndWithout(rules []string, check func(comment string) error) error {
	switches.Lock()
	defer switches.Unlock()
	if t.kivi.portableKernels {
		defer kernel.UsePortable()()
	}
	if err := check(""); err != nil {
		return err
	}
	defer optimizer.Disable(rules...)()
	if err := check(fmt.Sprintf("/* without %q */ ", rules)); err != nil {
		return fmt.Errorf("without %q: %w", rules, err)
	}
	return nil
}
