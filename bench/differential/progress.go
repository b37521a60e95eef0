package main

import (
	"fmt"
	"io"
	"sync"
	"time"
)

const statementsPerReport = 10_000

// progress reports on all trials while they run.
type progress struct {
	out   io.Writer
	began time.Time

	mu                        sync.Mutex
	statements, disagreements int
	// err is the first error of out.
	err error
}

func (p *progress) statementDone() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.statements++; p.statements%statementsPerReport == 0 {
		p.print(fmt.Sprintf("%d statements after %v, %d disagreements\n", p.statements, time.Since(p.began).Round(time.Second), p.disagreements))
	}
}

func (p *progress) disagreement(description string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.disagreements++
	p.print(description)
}

func (p *progress) print(text string) {
	if p.err == nil {
		_, p.err = io.WriteString(p.out, text)
	}
}
