package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/term"
)

const (
	ctrlC = 0x03
	// The line editor takes Ctrl-C for the end of input. So it is sent these keys instead: go to the end of the line, write a marker, and
	// press Enter.
	abandonMark = "^C\u200b"
	abandonKeys = "\x05" + abandonMark + "\r"
)

// A prompt keeps its terminal raw throughout, so Ctrl-C is a key and not a signal that would end the program.
type prompt struct {
	*session
	editor  *term.Terminal
	history *history
	// resize tells the editor the size of its terminal.
	resize func()
	// cancel cancels the running statements. It is nil if none runs.
	cancel atomic.Pointer[context.CancelFunc]
}

type duplex struct {
	io.Reader
	io.Writer
}

// promptOn runs a prompt on a terminal.
func (s *session) promptOn(ctx context.Context, terminal *os.File) (err error) {
	fd := int(terminal.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, term.Restore(fd, before)) }()
	p := &prompt{session: s, history: loadHistory()}
	screen := s.stderr
	p.resize = func() {
		if f, ok := screen.(*os.File); ok {
			if width, height, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
				_ = p.editor.SetSize(width, height) // A screen that can't be written fails the next result too.
			}
		}
	}
	return p.run(ctx, terminal)
}

// run reads keys and runs statements until the input ends. A failed statement does not end the prompt.
func (p *prompt) run(ctx context.Context, keys io.Reader) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	p.editor = term.NewTerminal(duplex{readInput(ctx, keys, p.interrupt), p.stderr}, "")
	p.editor.History = p.history
	// The editor ends lines as a raw terminal needs.
	if p.stderr = p.editor; p.options.Terminal {
		p.stdout = term.NewTerminal(duplex{nil, p.stdout}, "")
	}
	fmt.Fprintln(p.stderr, p.help())
	for statements := (splitter{strict: p.writes}); ; {
		if p.editor.SetPrompt("kivi> "); !statements.isEmpty() {
			p.editor.SetPrompt("  ... ")
		} else if p.open != nil {
			p.editor.SetPrompt("kivi*> ")
		}
		p.resize()
		var whole []statement
		switch line, err := p.editor.ReadLine(); {
		case errors.Is(err, io.EOF):
			// The editor draws its prompt again after any output.
			p.editor.SetPrompt("")
			fmt.Fprintln(p.stderr)
			return nil
		case err != nil && !errors.Is(err, term.ErrPasteIndicator):
			return err
		case strings.HasSuffix(line, abandonMark):
			statements.flush()
		case line == "" && statements.closer == "" && !statements.strict:
			whole = statements.flush()
		default:
			whole = statements.add(line)
		}
		if exit := p.executeAll(ctx, whole); exit || ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// executeAll stops at the first statement that fails or is cancelled.
func (p *prompt) executeAll(ctx context.Context, statements []statement) (exit bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer p.cancel.Store(nil)
	for _, statement := range statements {
		p.cancel.Store(&cancel)
		p.history.record(statement.text)
		switch err := p.execute(ctx, statement.text); {
		case errors.Is(err, errExit):
			return true
		case err != nil && ctx.Err() != nil:
			fmt.Fprintln(p.stderr, "\nCancelled.")
			return false
		case err != nil:
			p.printError(err.Error())
			return false
		}
	}
	return false
}

// interrupt acts on each Ctrl-C among some keys, and returns the keys for the editor.
func (p *prompt) interrupt(keys []byte) []byte {
	last := bytes.LastIndexByte(keys, ctrlC)
	if cancel := p.cancel.Load(); last >= 0 && cancel != nil {
		(*cancel)()
		return keys[last+1:]
	}
	return bytes.ReplaceAll(keys, []byte{ctrlC}, []byte(abandonKeys))
}
