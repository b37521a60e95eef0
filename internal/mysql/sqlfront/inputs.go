//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
)

// This file bounds what a session takes from its client, and what it keeps between statements.

// AdmitPrepared must accept a text before the protocol library parses it. A prepared statement stays in memory, so even a small one is
// checked against the memory limit.
func (s *Session) AdmitPrepared(text string) error {
	size, err := measure(text, false, false)
	if mode, _ := s.GetSessionVariable(nil, "sql_mode"); err == nil && strings.Contains(fmt.Sprint(mode), "ANSI") {
		// The library splits the text in one mode, and parses it in the other.
		_, err = measure(text, true, false)
	}
	return cmp.Or(err, s.front.memory.checkMemory(max(size.bytes, largeBytes)))
}

// SetUserVariable implements sql.Session. A variable outlives its statement, so even a small one is checked against the memory limit.
func (s *Session) SetUserVariable(ctx *sql.Context, name string, x any, t sql.Type) error {
	if err := s.front.memory.checkMemory(largeBytes); x != nil && err != nil {
		return err
	}
	return s.BaseSession.SetUserVariable(ctx, name, x, t)
}

// Warn implements sql.Session. A statement may warn of each row, and quote its value.
func (s *Session) Warn(warning *sql.Warning) {
	const maxWarnings, maxMessageBytes = math.MaxUint16, 512
	if s.warned.Add(1) > maxWarnings {
		return
	}
	if len(warning.Message) > maxMessageBytes {
		warning.Message = strings.Clone(strings.ToValidUTF8(warning.Message[:maxMessageBytes], ""))
	}
	s.BaseSession.Warn(warning)
}

// AdmitMessage returns an error unless there is memory for the copies that the libraries make of a client's message.
func (s *Session) AdmitMessage(size int) error {
	const copies = 6
	return s.front.memory.checkMemory(copies * size)
}

// AdmitParameter returns an error unless there is memory to decode a bound value.
func (s *Session) AdmitParameter(value []byte) error {
	return s.front.memory.checkMemory(decodedBytes(value))
}

// AdmitFile takes each piece of the file of a LOAD DATA. It returns an error unless there is memory
// to split the current line into fields, since the engine would gather a line of any length.
func (s *Session) AdmitFile(piece []byte) error {
	const bytesPerLineByte = 24
	if end := bytes.LastIndex(piece, []byte(s.statement.lineEnd)); end >= 0 && s.statement.lineEnd != "" {
		s.statement.lineBytes, piece = 0, piece[end:]
	}
	s.statement.lineBytes += len(piece)
	return s.front.memory.checkMemory(bytesPerLineByte * s.statement.lineBytes)
}
